"""When a paused charger should start by itself, so that the car is ready if the computer dies."""

import math

from controller.control.constraints import Constraints
from controller.control.departure import next_departure
from controller.control.plan import Plan
from controller.time import DAY_S, HOUR_S, MINUTE_S
from hw.devices import Fallback

EARLY_S = 15 * MINUTE_S
LEAD_S = 10 * MINUTE_S  # the least that a fallback lies ahead, so that the controller decides first
RENEW_S = 3 * MINUTE_S
SLACK_S = 3 * HOUR_S  # one that is early by less than this is not worth a write to the charger


def fallback_for(
    constraints: Constraints,
    soc: float | None,
    plan: Plan | None,
    held: Fallback | None,
    wall: float,
) -> Fallback:
    """It keeps the `held` one while that will do, since each change may wear the charger."""
    if constraints.config.house:
        constraints = constraints.without_meter  # a charger on its own sees none
    latest, due = min(
        (_latest_start(constraints, soc, target, due), due)
        for due, target in _targets(constraints, plan, wall)
    )
    start = _first_allowed(constraints, max(latest // MINUTE_S * MINUTE_S, wall + LEAD_S))
    if held and wall + RENEW_S <= held.start and start - SLACK_S <= held.start <= start:
        start = held.start if _first_allowed(constraints, held.start) == held.start else start
    caps = (
        constraints.permitted(constraints.top_kw, constraints.within_house(in_force, None))
        for *_, in_force in constraints.commands.between(start, max(due, start + HOUR_S))
    )
    return Fallback(start, min((kw for kw in caps if kw > 0), default=constraints.top_kw))


def _targets(constraints: Constraints, plan: Plan | None, wall: float) -> list[tuple[float, float]]:
    departure = next_departure(constraints.habits, wall, constraints.config.zone)
    needed = constraints.soc_to_leave_with(departure.long_day_kwh)
    planned = float(plan.soc_at(departure.time)) if plan else 0.0
    deadlines = [(d.due, d.soc) for d in constraints.deadlines if d.due > wall]
    return [(departure.time, max(needed, planned)), *deadlines]


def _latest_start(constraints: Constraints, soc: float | None, target: float, due: float) -> float:
    if soc is None:
        return 0.0
    needed_s = constraints.needed_s(soc, min(target, constraints.battery.max_soc))
    if not needed_s:
        return due + HOUR_S  # it needs nothing before it leaves, but must not stay paused for good
    needed_s += EARLY_S
    for start, end, in_force in reversed(list(constraints.commands.between(due - 2 * DAY_S, due))):
        if share := constraints.share_left(in_force):
            if (end - start) * share >= needed_s:
                return end - needed_s / share
            needed_s -= (end - start) * share
    return 0.0


def _first_allowed(constraints: Constraints, start: float) -> float:
    """A charger on its own must not start inside a pause, or a limit that forbids charging."""
    for since, _, in_force in constraints.commands.between(start, math.inf):
        if constraints.share_left(in_force):
            return since
    return start
