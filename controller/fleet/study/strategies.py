"""Runs a group of cars under one strategy. This is the work that the cluster shares out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from controller.arrays import Floats, Singles
from controller.backtest.policies.simple import follow, naive
from controller.backtest.replay import Outcome, Score, replay
from controller.fleet.allocation import allocate, book, equal_shares
from controller.fleet.study.car import SharedForecasts, StudyCar
from controller.fleet.study.fleet import SyntheticFleet
from controller.local_time import DAY_QUARTERS, week_quarter
from controller.prices.forecast import HORIZON_S
from controller.service.kernel_cache import warm_up
from controller.time import HOUR_S, QUARTER_S

StrategyName = Literal["naive", "price", "equal_share", "coordinated"]
STRATEGIES: tuple[StrategyName, ...] = get_args(StrategyName)
CAPPED: tuple[StrategyName, ...] = ("equal_share", "coordinated")
EFFORTS = {"naive": 0.07, "price": 1, "equal_share": 1.3, "coordinated": 2.4}  # for the progress
SCHEDULE_QUARTERS = (HORIZON_S + HOUR_S) // QUARTER_S  # all that a plan can see


@dataclass(frozen=True, eq=False)
class GroupTask:
    strategy: StrategyName
    cars: range
    cap_kw: Floats  # for each quarter hour of the local day; only the CAPPED strategies heed it
    keeps_each_car: bool = False

    @property
    def effort(self) -> float:
        return EFFORTS[self.strategy] * len(self.cars)


@dataclass(frozen=True, eq=False)
class GroupResult:
    scores: list[Score]
    departures: list[int]
    load_kw: Floats  # the mean over each quarter hour
    each_car_kw: Singles  # (cars, quarters), or no rows if the task does not keep them


def run_group(
    fleet: SyntheticFleet, task: GroupTask, progress: Callable[[float], None] = lambda share: None
) -> GroupResult:
    cases = fleet.cases(task.cars)
    if task.strategy == "naive":
        outcomes = [replay(case, follow(naive, case)) for case in cases]
    else:
        warm_up()
        forecasts = SharedForecasts()
        cars = [StudyCar(case, forecasts) for case in cases]
        times = fleet.start + QUARTER_S * np.arange(fleet.quarters + SCHEDULE_QUARTERS, dtype=float)
        cap_kw = task.cap_kw[week_quarter(times, fleet.zone) % DAY_QUARTERS]
        for reached in PLANNED[task.strategy](fleet, cars, cap_kw):
            progress((reached - fleet.start) / (fleet.end - fleet.start))
        outcomes = [car.outcome() for car in cars]
    loads = np.array([_by_quarter(outcome, fleet) for outcome in outcomes])
    return GroupResult(
        [outcome.score for outcome in outcomes],
        [case.departures for case in cases],
        loads.sum(axis=0),
        loads[: len(loads) * task.keeps_each_car].astype(np.float32),
    )


def _on_price(fleet: SyntheticFleet, cars: list[StudyCar], cap_kw: Floats) -> Iterator[float]:
    for _, hour, end in _steps(fleet, HOUR_S):
        for car in cars:
            if car.may_draw(hour):
                car.plan(hour)
                car.run(hour, end)
        for number, now in _arrivals(cars, end):
            cars[number].plan(now)
            cars[number].run(now, end)
        yield end


def _in_equal_shares(
    fleet: SyntheticFleet, cars: list[StudyCar], cap_kw: Floats
) -> Iterator[float]:
    """As a load balancer does it: each quarter hour, among the cars that want power then.

    The cars plan on price alone, since nothing tells them of a share in advance.
    """
    least_kw, top_kw = np.array([(car.least_kw, car.top_kw) for car in cars]).T
    for quarter, start, end in _steps(fleet, QUARTER_S):
        present = [number for number, car in enumerate(cars) if car.may_draw(start)]
        if (start - fleet.start) % HOUR_S == 0:
            for number in present:
                cars[number].plan(start)
        asking = [number for number in present if cars[number].wants_power(start)]
        cap = cap_kw[quarter : quarter + 1]
        limit_kw = np.zeros(len(cars))
        limit_kw[asking] = equal_shares(least_kw[asking], top_kw[asking], cap, start)[:, 0]
        for number in asking:
            cars[number].take_limit(limit_kw[number], end)
            cars[number].run(start, end)
        for number, now in _arrivals(cars, end):
            car, limit_kw[number] = cars[number], 0
            car.plan(now)
            if car.wants_power(now):
                limit_kw[number] = min(max(cap[0] - limit_kw.sum(), 0), car.top_kw)
                car.take_limit(limit_kw[number], end)
                car.run(now, end)
        yield end


def _coordinated(fleet: SyntheticFleet, cars: list[StudyCar], cap_kw: Floats) -> Iterator[float]:
    """The coordinator allocates on the hour. A car that arrives in between gets what is free."""
    least_kw, top_kw = np.array([(car.least_kw, car.top_kw) for car in cars]).T
    shares_kw = equal_shares(least_kw, top_kw, cap_kw, fleet.start)
    held_kw = np.zeros_like(shares_kw)

    def send_and_run(number: int, quarter: int, now: float, end: float) -> None:
        day_end, car = quarter + DAY_QUARTERS, cars[number]
        tail_kw = shares_kw[number, day_end : quarter + SCHEDULE_QUARTERS]
        limit_kw = np.append(held_kw[number, quarter:day_end], tail_kw)
        car.take_schedule(fleet.start + quarter * QUARTER_S, limit_kw, now)
        car.plan(now)
        car.run(now, end)

    for quarter, hour, end in _steps(fleet, HOUR_S):
        day = slice(quarter, quarter + DAY_QUARTERS)
        bids = [car.bid(hour) for car in cars]
        held_kw[:, day] = allocate(bids, cap_kw[day], hour, held_kw[:, day])
        for number, car in enumerate(cars):
            if car.may_draw(hour):
                send_and_run(number, quarter, hour, end)
        for number, now in _arrivals(cars, end):
            quarter = int((now - fleet.start) // QUARTER_S)
            day, start = slice(quarter, quarter + DAY_QUARTERS), fleet.start + quarter * QUARTER_S
            held_kw[number, day] = 0
            at_home = [car.is_home(now) for car in cars]
            free_kw = cap_kw[day] - held_kw[at_home, day].sum(axis=0)
            held_kw[number, day] = book([cars[number].bid(now)], free_kw, start)[0]
            send_and_run(number, quarter, now, end)
        yield end


PLANNED = {"price": _on_price, "equal_share": _in_equal_shares, "coordinated": _coordinated}


def _steps(fleet: SyntheticFleet, step_s: int) -> Iterator[tuple[int, float, float]]:
    """The number of each step's first quarter hour, its start and its end."""
    for quarter in range(0, fleet.quarters, step_s // QUARTER_S):
        start = fleet.start + quarter * QUARTER_S
        yield quarter, start, start + step_s


def _arrivals(cars: list[StudyCar], until: float) -> Iterator[tuple[int, float]]:
    """Plugs in each car that comes by then, in order. Yields those with something to decide."""
    due = [number for number, car in enumerate(cars) if car.next_arrival < until]
    while due:
        now, number = min((cars[number].next_arrival, number) for number in due)
        cars[number].plug_in()
        if cars[number].may_draw(now):
            yield number, now
        if cars[number].next_arrival >= until:
            due.remove(number)


def _by_quarter(outcome: Outcome, fleet: SyntheticFleet) -> Floats:
    start, end, kw = outcome.flows.T
    if not len(kw):
        return np.zeros(fleet.quarters)
    drawn = np.append(0, np.cumsum(kw * (end - start)))
    so_far = np.column_stack([drawn[:-1], drawn[1:]]).ravel()
    edges = fleet.start + QUARTER_S * np.arange(fleet.quarters + 1)
    means: Floats = np.diff(np.interp(edges, outcome.flows[:, :2].ravel(), so_far)) / QUARTER_S
    return means
