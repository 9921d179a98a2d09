"""Runs a group of cars under one strategy. This is the work that the cluster shares out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from controller.arrays import Floats, Singles
from controller.backtest.policies.simple import follow, naive
from controller.backtest.replay import Outcome, Score, replay
from controller.fleet.allocation import book, equal_shares
from controller.fleet.coordinator.member import Member
from controller.fleet.coordinator.revision import QUARTERS, WINDOW, Revision
from controller.fleet.schedules import schedule_command
from controller.fleet.study.car import SharedForecasts, StudyCar
from controller.fleet.study.fleet import SyntheticFleet
from controller.local_time import DAY_QUARTERS, week_quarter
from controller.service.kernel_cache import warm_up
from controller.time import HOUR_S, QUARTER_S

StrategyName = Literal["naive", "price", "equal_share", "coordinated"]
STRATEGIES: tuple[StrategyName, ...] = get_args(StrategyName)
CAPPED: tuple[StrategyName, ...] = ("equal_share", "coordinated")
EFFORTS = {"naive": 0.07, "price": 1, "equal_share": 1.3, "coordinated": 2.4}  # for the progress
GROUP = "study"
MOST_REVISIONS = 3  # in a row: a car is raised only after others have been lowered
HOUR_QUARTERS = HOUR_S // QUARTER_S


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
    schedules: int  # that the coordinator's revisions sent
    load_kw: Floats  # the mean over each quarter hour
    each_car_kw: Singles  # (cars, quarters), or no rows if the task does not keep them


def run_group(
    fleet: SyntheticFleet, task: GroupTask, progress: Callable[[float], None] = lambda share: None
) -> GroupResult:
    cases, schedules = fleet.cases(task.cars), 0
    if task.strategy == "naive":
        outcomes = [replay(case, follow(naive, case)) for case in cases]
    else:
        warm_up()
        forecasts = SharedForecasts()
        cars = [StudyCar(case, forecasts) for case in cases]
        times = fleet.start + QUARTER_S * np.arange(fleet.quarters + QUARTERS, dtype=float)
        cap_kw = task.cap_kw[week_quarter(times, fleet.zone) % DAY_QUARTERS]
        for reached in PLANNED[task.strategy](fleet, cars, cap_kw):
            progress((reached - fleet.start) / (fleet.end - fleet.start))
        outcomes, schedules = [car.outcome() for car in cars], sum(car.schedules for car in cars)
    loads = np.array([_by_quarter(outcome, fleet) for outcome in outcomes])
    return GroupResult(
        [outcome.score for outcome in outcomes],
        [case.departures for case in cases],
        schedules,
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
        for number in present:
            if cars[number].has_a_choice(limit_kw[number : number + 1]):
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
    """The coordinator revises on the hour, and every car answers at once.

    A revision at each arrival would take too long. Until the hour, that car books what is free.
    """
    members = [Member(f"{n}", car.least_kw, car.top_kw) for n, car in enumerate(cars)]
    for quarter, hour, end in _steps(fleet, HOUR_S):
        first, caps = int(hour // QUARTER_S), cap_kw[quarter : quarter + QUARTERS]
        for member, car in zip(members, cars, strict=True):
            member.bid = car.bid(hour)
        for _ in range(MOST_REVISIONS):
            if not (rows := Revision(members, caps, first, hour).rows()):
                break
            for number, row in rows.items():
                member = members[number]
                member.give(GROUP, first, *row, hour)
                member.confirm(hour)
                member.ceiling = member.sent
                cars[number].schedules += 1
        held_kw = np.zeros((len(cars), WINDOW))
        for number, (member, car) in enumerate(zip(members, cars, strict=True)):
            if car.may_draw(hour):
                held_kw[number] = member.sent.row(first, WINDOW)
                if car.has_a_choice(held_kw[number, :HOUR_QUARTERS]):
                    if car.serial != member.serial:
                        car.take_schedule(member.command(GROUP), hour)
                    car.plan(hour)
                    car.run(hour, end)
        for number, now in _arrivals(cars, end):
            car, held_kw[number], passed = cars[number], 0, int((now - hour) // QUARTER_S)
            free_kw = caps[:WINDOW] - held_kw[[each.is_home(now) for each in cars]].sum(axis=0)
            start = hour + passed * QUARTER_S
            held_kw[number, passed:] = book([car.bid(now)], free_kw[passed:], start)[0]
            if car.has_a_choice(held_kw[number, :HOUR_QUARTERS]):
                booking = schedule_command(GROUP, 0, start, held_kw[number, passed:], 0)
                car.take_schedule(booking, now)
                car.plan(now)
                car.run(now, end)
                # So that its next schedule lets it go on, and does not make it start again.
                sent = members[number].sent
                sent.kw[first - sent.first :][:HOUR_QUARTERS] = held_kw[number, :HOUR_QUARTERS]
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
