"""The readiness alert: the car is likely to be short when it leaves, and this is why.

One question covers every cause. What will the battery hold at the next target or the likely
departure, if things go on as they are?
"""

from collections.abc import Iterator
from typing import NamedTuple

from controller.control.car.flow_check import NEARLY_FULL_SOC
from controller.control.constraints import Constraints
from controller.control.core import Core
from controller.control.departure import next_departure
from controller.control.plan import MISS_POINTS, Plan
from controller.time import DAY_S, HOUR_S, MINUTE_S, spoken

PLUG_IN_NOTICE_S = 8 * HOUR_S  # before charging must begin, so that it is seen before bedtime
EVENING_BEFORE_S = 12 * HOUR_S
UNPACKING_S = 30 * MINUTE_S  # time to plug in after a trip
OWN_LIMIT_POINTS = 1.5  # a car stops a little short of its limit
COMMAND_CAUSES = {
    "limit": "a grid limit holds charging back",
    "dispatch": "the aggregator's dispatch holds charging back",
    "pause": "charging is paused, as you asked",
    "price_offset": "the aggregator has raised the price",
}
NO_TIME = "there is not enough time"


class _Prospect(NamedTuple):
    soc: float
    cause: str | None  # None where nothing stands in the way


def readiness_alert(core: Core) -> tuple[str, str] | None:
    """Its code and text. The code is `ready_by` where the driver has set the target."""
    car = core.estimator.car
    if car.soc is None or core.now.doubt or car.driving or car.away or car.dc:
        return None
    return next(_shortfalls(core, car.soc), None)


def missed_deadline(plan: Plan, wall: float) -> str | None:
    """For a plan on its own, with no devices to go by."""
    constraints = plan.request.constraints
    for deadline, soc in plan.misses:
        return _missed(deadline.soc, soc, spoken(deadline.due, wall, constraints.config.zone), None)
    return None


def _shortfalls(core: Core, soc: float) -> Iterator[tuple[str, str]]:
    constraints, car, wall = core.constraints, core.estimator.car, core.now.wall
    unplugged = car.at_our_charger is False
    if car.out_of_range and (car.charging or car.power_kw):
        return  # on some other charger

    def too_early_to_ask(target: float, due: float, notice_s: float = 0) -> bool:
        must_start = due - constraints.needed_s(soc, target)
        return unplugged and wall < min(must_start - PLUG_IN_NOTICE_S, due - notice_s)

    for deadline in constraints.deadlines:
        ahead_s = deadline.due - wall
        if deadline.due <= core.switch.settled or (unplugged and ahead_s <= 0):
            continue
        if constraints.waits_for_its_day(deadline):
            continue
        if ahead_s > 2 * DAY_S or too_early_to_ask(deadline.soc, deadline.due):
            continue
        reached, cause = _prospect(core, soc, deadline.soc, deadline.due)
        if reached >= soc - MISS_POINTS and _has_finished(core, soc, deadline.soc):
            continue
        if reached < deadline.soc - MISS_POINTS:
            time = spoken(deadline.due, wall, constraints.config.zone)
            if unplugged and not car.out_of_range:
                yield "ready_by", f"Plug the car in to reach {deadline.soc:g} % by {time}."
            yield "ready_by", _missed(deadline.soc, reached, time, cause)

    departure = next_departure(constraints.habits, wall, constraints.config.zone)
    needed = constraints.soc_to_leave_with(departure.long_day_kwh)
    if departure.time - wall > DAY_S or too_early_to_ask(needed, departure.time, EVENING_BEFORE_S):
        return
    if unplugged and (not departure.usual or core.now.mono - core.estimator.parked < UNPACKING_S):
        return
    reached, cause = _prospect(core, soc, needed, departure.time)
    if cause == NO_TIME:  # common after a late return, so it must be short of an ordinary day
        needed = constraints.soc_to_leave_with(departure.typical_kwh) * departure.usual
    if cause and reached < needed - MISS_POINTS:
        time = spoken(departure.time, wall, constraints.config.zone)
        yield (
            "not_ready",
            f"The car will have about {reached:.0f} % at {time}, when it is likely to leave, "
            f"and may need {needed:.0f} %: {cause}.",
        )


def _has_finished(core: Core, soc: float, target: float) -> bool:
    """A full battery may read a little under its target, and no more will go in."""
    car = core.estimator.car
    if core.switch.full and target <= core.constraints.battery.max_soc:
        return True
    return soc >= NEARLY_FULL_SOC and core.switch.kw > 0 and not (car.power_kw or car.charging)


def _missed(target: float, reached: float, time: str, cause: str | None) -> str:
    why = f": {cause}" if cause else ""
    late = " It will carry on after that time." if cause in (None, NO_TIME) else ""
    return f"{target:g} % by {time} is missed by about {target - reached:.0f} %{why}.{late}"


def _prospect(core: Core, soc: float, target: float, due: float) -> _Prospect:
    constraints, plan, wall = core.constraints, core.replanner.plan, core.now.wall
    if obstacle := _obstacle(core):
        return _Prospect(soc, obstacle)
    if plan and wall < due <= plan.spans[-1].end:
        reached = float(plan.soc_at(due))
    else:
        reached = constraints.reachable_soc(soc, wall, due)
    own_limit = constraints.session.stopped_at_soc or constraints.calibration.own_limit_soc
    if own_limit and target > max(own_limit, soc) + OWN_LIMIT_POINTS:
        reached = min(reached, max(own_limit, soc))
        return _Prospect(
            reached, f"the car stops at {own_limit:.0f} %, which seems to be its own limit"
        )
    if own_limit and reached >= own_limit - OWN_LIMIT_POINTS:
        reached = max(reached, target)
    return _Prospect(reached, _slowed_by(constraints, soc, target, wall, due))


def _obstacle(core: Core) -> str | None:
    """What stops all charging until somebody does something."""
    car = core.estimator.car
    if car.guest:
        return "another car is on the charger"
    if car.out_of_range:
        return "the charger cannot be reached; if the car is at home, check the charger"
    if car.at_our_charger is False:
        return "it is not plugged in"
    if car.fault:
        return "the charger reports a fault"
    if core.estimator.error("charger", core.now.mono) and not (car.charging or car.power_kw):
        return "the charger cannot be controlled"
    return "the car draws no power" if core.flow_check.refusing else None


def _slowed_by(
    constraints: Constraints, soc: float, target: float, wall: float, due: float
) -> str | None:
    for command in constraints.commands.items:
        start, end = command.window
        holds_back = {
            "limit": command.max_kw is not None and command.max_kw < constraints.top_kw,
            "dispatch": command.kw < constraints.top_kw and not command.dropped,
            "pause": True,
            "price_offset": command.per_kwh > 0,
        }
        if start < due and end > wall and holds_back.get(command.kind):
            return COMMAND_CAUSES[command.kind]
    if constraints.reachable_soc(soc, wall, due) >= target:
        return None
    if constraints.session.rate_share < 1:
        kw = constraints.flowing_kw(constraints.top_kw, soc)
        return f"the car charges at only {kw:.1f} kW"
    return NO_TIME
