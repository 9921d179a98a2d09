"""How many cars a feeder takes under each strategy, and what that costs their drivers."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from controller.arrays import Floats, Singles
from controller.backtest.replay import Score
from controller.fleet.study.fleet import SyntheticFleet
from controller.fleet.study.grid.power_flow import GridState, power_flow
from controller.fleet.study.grid.simbench import Feeder
from controller.fleet.study.strategies import CAPPED, STRATEGIES, GroupResult, StrategyName
from controller.local_time import local_seconds
from controller.time import DAY_S, QUARTER_S

MOST_CARS = 1000  # on one feeder
SIZE_SHARES = (1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
CAP_MARGIN = 0.9  # the coordinator does not know where on the feeder a car is
MORE_SHORTFALLS = (
    0.01  # of the departures, beyond those on price alone: then drivers are not served
)
EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True, eq=False)
class FeederRun:
    cars: int
    score: Score
    departures: int
    state: GridState
    limited_by: list[str]  # transformer, line, voltage or shortfalls; empty if the feeder takes it


@dataclass(frozen=True, eq=False)
class Capacity:
    fits: FeederRun | None  # the largest fleet found that the feeder takes
    fails: FeederRun | None  # the next larger one that was tried
    runs: list[FeederRun]  # at each of the common sizes


@dataclass(frozen=True, eq=False)
class Hosting:
    feeder: Feeder
    cap_kw: Floats  # for each quarter hour of the day
    without_cars: GridState
    capacities: dict[StrategyName, Capacity]


def fleet_sizes(cars: int) -> list[int]:
    return sorted({math.ceil(share * min(cars, MOST_CARS)) for share in SIZE_SHARES})


def feeder_cap_kw(feeder: Feeder) -> Floats:
    """For each quarter of the day: what the homes can add, evenly, at that hour's highest load."""
    by_day = feeder.load_kva.reshape(len(feeder.days), 24, 4, -1)
    by_hour = by_day.swapaxes(0, 1).reshape(24, -1, len(feeder.load_nodes))
    worst_kva = by_hour[np.arange(24), by_hour.real.sum(axis=2).argmax(axis=1)]
    evenly = np.bincount(_home_columns(feeder), minlength=len(feeder.load_nodes))
    evenly = evenly / evenly.sum()
    low, high = np.zeros(24), np.full(24, 2 * feeder.transformer.kva)
    for _ in range(14):
        middle = (low + high) / 2
        fits = power_flow(feeder, worst_kva + middle[:, None] * evenly).is_within_limits(feeder)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return np.repeat(np.floor(CAP_MARGIN * low), 4)


def assess(
    feeder: Feeder,
    cap_kw: Floats,
    fleet: SyntheticFleet,
    results: Mapping[StrategyName, Mapping[int, GroupResult]],
) -> Hosting:
    """`results` is by the size of the fleet. Without a cap cars are independent, so one will do."""
    base_kva = _base_load(feeder, fleet)
    homes = np.random.default_rng(fleet.seed).permutation(_home_columns(feeder))
    sizes = sorted(results["coordinated"])
    on_price = results["price"][sizes[-1]]

    def run(strategy: StrategyName, cars: int) -> FeederRun:
        result = results[strategy][cars if strategy in CAPPED else sizes[-1]]
        state = power_flow(feeder, base_kva + _at_homes(result.each_car_kw[:cars], homes, feeder))
        score, departures = Score.total(result.scores[:cars]), sum(result.departures[:cars])
        limits = [name for name, broken in state.breaches(feeder).items() if broken.any()]
        usual = Score.total(on_price.scores[:cars]).shortfalls
        if strategy in CAPPED and score.shortfalls > usual + max(MORE_SHORTFALLS * departures, 1):
            limits.append("shortfalls")
        return FeederRun(cars, score, departures, state, limits)

    def capacity(strategy: StrategyName) -> Capacity:
        runs = [run(strategy, cars) for cars in sizes]
        first = next((n for n, each in enumerate(runs) if each.limited_by), len(runs))
        fits, fails = runs[first - 1] if first else None, runs[first] if first < len(runs) else None
        if strategy in CAPPED or fails is None:
            return Capacity(fits, fails, runs)
        between = range((fits.cars if fits else 0) + 1, fails.cars)
        over = bisect_left(between, True, key=lambda cars: bool(run(strategy, cars).limited_by))
        most = between.start + over - 1
        return Capacity(run(strategy, most) if most else None, run(strategy, most + 1), runs)

    capacities = {strategy: capacity(strategy) for strategy in STRATEGIES}
    return Hosting(feeder, cap_kw, power_flow(feeder, base_kva), capacities)


def _home_columns(feeder: Feeder) -> list[int]:
    return [feeder.load_nodes.index(node) for node in feeder.home_nodes]


def _at_homes(each_car_kw: Singles, homes: np.ndarray[Any, Any], feeder: Feeder) -> Floats:
    """(quarters, load nodes). No home gets a second car before every home has one."""
    kw = np.zeros((len(feeder.load_nodes), each_car_kw.shape[1]))
    np.add.at(kw, np.resize(homes, len(each_car_kw)), each_car_kw)
    return kw.T


def _base_load(feeder: Feeder, fleet: SyntheticFleet) -> np.ndarray[Any, Any]:
    """Each day of the study takes the profile's nearest date that is the same day of the week."""
    times = fleet.start + QUARTER_S * np.arange(fleet.quarters, dtype=float)
    days, seconds = np.divmod(local_seconds(times, fleet.zone), DAY_S)

    def nearest(wanted: date) -> int:
        def distance(number: int) -> tuple[bool, int]:
            day = feeder.days[number]
            apart = abs(day.timetuple().tm_yday - wanted.timetuple().tm_yday)
            return day.weekday() != wanted.weekday(), min(apart, 366 - apart)

        return min(range(len(feeder.days)), key=distance)

    matched = {day: nearest(date.fromordinal(EPOCH + day)) for day in set(days.tolist())}
    return feeder.load_kva[[matched[day] for day in days], seconds // QUARTER_S]
