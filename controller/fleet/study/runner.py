"""Cuts a study into tasks, and puts their results together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from controller.arrays import Floats
from controller.backtest.household import Household
from controller.backtest.replay import Score
from controller.fleet.study.fleet import SyntheticFleet
from controller.fleet.study.realism import Comparison, compare
from controller.fleet.study.strategies import (
    CAPPED,
    STRATEGIES,
    GroupResult,
    GroupTask,
    StrategyName,
)
from controller.local_time import DAY_QUARTERS

if TYPE_CHECKING:
    from controller.fleet.study.grid.hosting import Hosting
    from controller.fleet.study.grid.simbench import Feeder

INDEPENDENT_CARS = 50  # in a task, where cars do not affect each other
CHECKED_DRIVERS = 200, 1000  # the least and the most; a few would differ from the logs by chance
NO_CAP = np.full(DAY_QUARTERS, math.inf)

# (tasks, a function that is told the effort done) -> their results
Executor = Callable[[Sequence[GroupTask], Callable[[float], None]], list[GroupResult]]


@dataclass(frozen=True, eq=False)
class Study:
    fleet: SyntheticFleet
    logs: int
    cars: int
    groups: int
    cap_kw: float
    cap_was_given: bool
    results: dict[StrategyName, GroupResult]
    comparisons: list[Comparison]
    hosting: "Hosting | None"

    def score(self, strategy: StrategyName) -> Score:
        return Score.total(self.results[strategy].scores)

    def peak_kw(self, strategy: StrategyName) -> float:
        return float(self.results[strategy].load_kw.max())

    def saving_kept(self, strategy: StrategyName) -> float | None:
        """The saving against charging on arrival, as a share of that on price alone."""
        naive = self.score("naive").cost
        possible = naive - self.score("price").cost
        if possible <= 1e-3 * max(abs(naive), 1):
            return None
        return (naive - self.score(strategy).cost) / possible


def run_study(
    fleet: SyntheticFleet,
    logs: Sequence[Household],
    cars: int,
    group_cars: int,
    cap_kw: float | None,
    feeder: "Feeder | None",
    execute: Executor,
    progress: Callable[[float], None] = lambda share: None,
) -> Study:
    groups = _split(cars, group_cars)
    sizes, feeder_cap_kw = list[int](), NO_CAP
    if feeder:
        from controller.fleet.study.grid import hosting

        sizes, feeder_cap_kw = hosting.fleet_sizes(cars), hosting.feeder_cap_kw(feeder)

    def independent(strategy: StrategyName) -> list[GroupTask]:
        on_feeder = max(sizes, default=0)
        parts = _split(cars, INDEPENDENT_CARS)
        return [GroupTask(strategy, part, NO_CAP, part.start < on_feeder) for part in parts]

    # The cap may be the peak of charging on arrival, so that comes first.
    first, on_price = independent("naive"), independent("price")
    capped = [GroupTask(strategy, group, NO_CAP) for strategy in CAPPED for group in groups]
    ladder = [GroupTask(s, range(size), feeder_cap_kw, True) for s in CAPPED for size in sizes]
    before = sum(task.effort for task in first)
    total = before + sum(task.effort for task in (*on_price, *capped, *ladder))
    results: dict[StrategyName, GroupResult] = {
        "naive": _joined(execute(first, lambda done: progress(done / total)))
    }

    shared_kw = float(results["naive"].load_kw.max()) if cap_kw is None else cap_kw
    capped = [
        replace(task, cap_kw=np.full(DAY_QUARTERS, shared_kw * len(task.cars) / cars))
        for task in capped
    ]
    tasks = [*on_price, *capped]
    done = execute([*tasks, *ladder], lambda done: progress((before + done) / total))
    for strategy in STRATEGIES[1:]:
        pairs = zip(tasks, done, strict=False)
        results[strategy] = _joined([result for task, result in pairs if task.strategy == strategy])

    hosted = None
    if feeder:
        by_size = {s: {} if s in CAPPED else {sizes[-1]: results[s]} for s in STRATEGIES}
        for task, result in zip(ladder, done[len(tasks) :], strict=True):
            by_size[task.strategy][len(task.cars)] = result
        hosted = hosting.assess(feeder, feeder_cap_kw, fleet, by_size)
    drivers = [fleet.driver(number) for number in range(np.clip(cars, *CHECKED_DRIVERS))]
    return Study(
        fleet=fleet,
        logs=len(logs),
        cars=cars,
        groups=len(groups),
        cap_kw=shared_kw,
        cap_was_given=cap_kw is not None,
        results=results,
        comparisons=compare(logs, drivers),
        hosting=hosted,
    )


def _split(cars: int, most: int) -> list[range]:
    """Into as few parts as possible, of nearly the same size."""
    parts = math.ceil(cars / most)
    return [range(*ends) for ends in pairwise(cars * part // parts for part in range(parts + 1))]


def _joined(results: list[GroupResult]) -> GroupResult:
    load_kw: Floats = np.sum([result.load_kw for result in results], axis=0)
    return GroupResult(
        [score for result in results for score in result.scores],
        [count for result in results for count in result.departures],
        sum(result.schedules for result in results),
        load_kw,
        np.concatenate([result.each_car_kw for result in results]),
    )
