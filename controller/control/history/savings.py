"""What charging has cost, beside a twin of the car that charges on arrival."""

from dataclasses import dataclass, replace

from controller.control.constraints import Constraints
from controller.time import HOUR_S


@dataclass(frozen=True, slots=True)
class Day:
    date: str  # local, YYYY-MM-DD
    kwh: float = 0.0
    cost: float = 0.0
    twin_kwh: float = 0.0
    twin_cost: float = 0.0
    saved: float = 0.0


@dataclass(frozen=True, slots=True)
class Deferred:
    """Energy that the twin holds and the car does not yet, and what the twin paid for it."""

    points: float = 0.0
    cost: float = 0.0


def add_to_savings(
    day: Day,
    lead: Deferred,
    constraints: Constraints,
    soc: float,
    grid_kw: float,
    prices: tuple[float, float],
    elapsed_s: float,
) -> tuple[Day, Deferred]:
    """Book a moment plugged in, at the import and export `prices`.

    Energy that is only put off is no saving. One is booked when the car catches up with the twin.
    """
    hours = elapsed_s / HOUR_S
    gained = constraints.soc_per_s(grid_kw) * elapsed_s
    room = constraints.config.battery.max_soc - soc - lead.points
    twin_kw = constraints.flowing_kw(constraints.top_kw, min(soc + lead.points, 100))
    twin_gained = min(constraints.soc_per_s(twin_kw) * elapsed_s, max(room, 0))
    twin_gained = max(twin_gained, gained - lead.points)  # the twin is never behind the car
    twin_kwh = twin_gained / constraints.soc_per_s(1) / HOUR_S

    cost = grid_kw * hours * prices[grid_kw < 0]
    twin_cost = twin_kwh * prices[0]
    points = max(lead.points + twin_gained - gained, 0)
    if points >= lead.points:
        after = Deferred(points, lead.cost + twin_cost - cost)
    else:
        after = Deferred(points, lead.cost * points / lead.points)
    return replace(
        day,
        kwh=day.kwh + grid_kw * hours,
        cost=day.cost + cost,
        twin_kwh=day.twin_kwh + twin_kwh,
        twin_cost=day.twin_cost + twin_cost,
        saved=day.saved + twin_cost - cost - (after.cost - lead.cost),
    ), after
