"""The planner's input: everything that a plan depends on."""

import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.config.sections import Battery, Driver
from controller.habits.learning import Habits
from controller.habits.surplus import SurplusForecast
from controller.prices.forecast import PriceForecast


@dataclass(frozen=True)
class PowerBounds:
    """Bounds on power, perhaps infinite. Equal bounds force a level. Windows do not overlap."""

    start: float
    end: float
    min_kw: float
    max_kw: float
    site_min_kw: float = -math.inf  # on the car and the house together
    site_max_kw: float = math.inf


@dataclass(frozen=True)
class Goal:
    """A state of charge wanted by a time. Missing it is expensive, but never infeasible."""

    time: float
    soc: float


@dataclass(frozen=True)
class ExpectedJourney:
    """A departure that the driver has announced."""

    time: float
    kwh: float


@dataclass(frozen=True)
class HouseOutlook:
    surplus: SurplusForecast
    max_import_kw: float
    wear_per_kwh: float  # export prices are net of it, but the roof's export wears no battery
    may_follow: bool  # there are starts to spare for following the meter


@dataclass(frozen=True)
class Situation:
    now: float
    soc: float
    prices: PriceForecast
    habits: Habits
    battery: Battery
    driver: Driver
    zone: ZoneInfo
    levels_kw: tuple[float, ...]
    plugged_since: float | None = None  # None: plan as if it were plugged in now
    running_kw: float = 0.0  # the present setpoint
    starts_left: int | None = None
    min_run_s: float = 0
    windows: tuple[PowerBounds, ...] = ()
    goals: tuple[Goal, ...] = ()
    journeys: tuple[ExpectedJourney, ...] = ()
    house: HouseOutlook | None = None

    def window_numbers(self, instants: Floats) -> NDArray[np.int64]:
        """Which window holds each of these ascending instants, counted from 1; 0 for none."""
        numbers = np.zeros(len(instants), np.int64)
        bounds = instants.searchsorted([(each.start, each.end) for each in self.windows])
        for number, (first, end) in enumerate(bounds.tolist(), 1):
            numbers[first:end] = number
        return numbers
