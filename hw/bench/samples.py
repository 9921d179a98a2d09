"""What was observed at one time, and what that adds up to over a window."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from hw.sim.house import HousePower

FLOWING_KW = 0.1


@dataclass(frozen=True, slots=True)
class Sample:
    """It counts until the next sample."""

    time_s: float
    kw: float
    soc: float
    plugged: bool
    driving: bool
    requests: int  # sent on the car's bus so far
    status: dict[str, Any]  # as the controller published it
    guest_kw: float | None = None  # None while no guest is on the wallbox
    writes: int = 0  # commands that have changed something in the charger so far
    house: HousePower | None = None


class WindowTotals(NamedTuple):
    kwh: float
    solar_kwh: float
    surplus_kwh: float  # all that there was
    battery_kwh: float  # from the home battery into the car
    starts: int
    writes: int


def totals_of(samples: list[Sample], start_s: float, end_s: float) -> WindowTotals:
    """The house's own load has the first claim on the sun and on the home battery."""
    kwh = solar_kwh = surplus_kwh = battery_kwh = 0.0
    starts = writes = 0
    for sample, following in pairwise(samples):
        hours = max(min(following.time_s, end_s) - max(sample.time_s, start_s), 0) / 3600
        kw = max(sample.kw, 0)
        kwh += kw * hours
        if house := sample.house:
            surplus_kw = house.solar_kw - house.load_kw
            solar_kwh += min(kw, max(surplus_kw, 0)) * hours
            surplus_kwh += max(surplus_kw, 0) * hours
            battery_kwh += min(kw, max(house.battery_kw + min(surplus_kw, 0), 0)) * hours
        if start_s <= following.time_s < end_s:
            starts += abs(sample.kw) < FLOWING_KW <= abs(following.kw)
            writes += following.writes - sample.writes
    return WindowTotals(kwh, solar_kwh, surplus_kwh, battery_kwh, starts, writes)
