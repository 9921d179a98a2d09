"""The work that is done off the loop's thread: solving, and drawing the plan from the policy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.control.commands.active import Deadline
from controller.control.constraints import Constraints
from controller.control.rollout import Span, roll_out
from controller.control.switch import Switch
from controller.errors import InputError
from controller.habits.surplus import QuarterSeries, SurplusForecast, forecast_surplus
from controller.planning.load_forecast import LoadForecast
from controller.planning.planner import solve
from controller.planning.policy import Policy
from controller.prices.forecast import PriceForecast, price_forecast
from controller.prices.series import PriceSeries
from controller.time import HOUR_S, QUARTER_S

PLAN_S = 48 * HOUR_S
MISS_POINTS = 0.5


@dataclass(frozen=True)
class PlanRequest:
    constraints: Constraints
    known: PriceSeries
    soc: float
    switch: Switch
    plugged_since: float | None
    wall: float
    mono: float
    metered: QuarterSeries | None = None  # the house's surplus, unless its meter is silent
    weather: QuarterSeries | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """What happens if the car is plugged in now and stays so."""

    request: PlanRequest
    prices: PriceForecast
    policy: Policy
    spans: list[Span]
    quarters: NDArray[np.float64]  # edges; the first is now
    leave_chance: NDArray[np.float64]  # of leaving first in each quarter
    flexibility: LoadForecast | None

    def soc_at(self, instants: ArrayLike) -> NDArray[np.float64]:
        times = [self.request.wall, *(span.end for span in self.spans)]
        socs = [self.request.soc, *(span.soc for span in self.spans)]
        return np.asarray(np.interp(np.asarray(instants, float), times, socs))

    def price_index(self, instant: float) -> int:
        index = int(self.prices.edges.searchsorted(instant, side="right")) - 1
        return min(max(index, 0), len(self.prices.estimated) - 1)

    @cached_property
    def misses(self) -> list[tuple[Deadline, float]]:
        """Each ready_by that cannot be met, with the state of charge at that time."""
        reached = (
            (deadline, float(self.soc_at(deadline.due)))
            for deadline in self.request.constraints.deadlines
            if deadline.due <= self.spans[-1].end
            and not self.request.constraints.waits_for_its_day(deadline)
        )
        return [(deadline, soc) for deadline, soc in reached if soc < deadline.soc - MISS_POINTS]


@dataclass(frozen=True)
class Quote:
    cost: float
    shortfall_chance: float
    added_shortfall_chance: float


def make_plan(request: PlanRequest) -> Plan | None:
    """None if there are no prices to plan on."""
    solved = _solve(request)
    if solved is None:
        return None
    prices, policy = solved
    constraints, wall, quarters = request.constraints, request.wall, _quarters(request.wall)
    constraints = constraints.with_policy(policy)
    house, end = policy.situation.house, wall + PLAN_S
    surplus = _likely_surplus(house.surplus) if house else None
    rollout = roll_out(constraints, request.soc, request.switch, wall, end, request.mono, surplus)
    shared = constraints.shares_flexibility
    flexibility = policy.expect(request.soc, quarters) if shared else None
    leave_chance = policy.leave_chance(quarters)
    return Plan(request, prices, policy, rollout.spans, quarters, leave_chance, flexibility)


def make_quote(request: PlanRequest, proposed: Constraints) -> Quote:
    """What the driver can expect to lose if the `proposed` constraints replaced today's."""
    outcomes = []
    for constraints in (request.constraints, proposed):
        # A target above max_soc is priced too, although its ceiling rises only on the day.
        most = max([constraints.battery.max_soc, *(due.soc for due in constraints.deadlines)])
        solved = _solve(replace(request, constraints=replace(constraints, ceiling_soc=most)))
        if solved is None:
            raise InputError("there are no prices to quote on")
        outcomes.append(solved[1].expect(request.soc, _quarters(request.wall)))
    before, after = outcomes
    return Quote(
        cost=after.cost - before.cost,
        shortfall_chance=after.shortfall_chance,
        added_shortfall_chance=after.shortfall_chance - before.shortfall_chance,
    )


def _solve(request: PlanRequest) -> tuple[PriceForecast, Policy] | None:
    constraints, wall = request.constraints, request.wall
    prices = price_forecast(request.known, wall, constraints.config.tariff, constraints.config.zone)
    if prices is None:
        return None
    surplus = forecast_surplus(request.metered, request.weather, wall) if request.metered else None
    situation = constraints.situation(
        wall, request.soc, prices, request.switch, request.plugged_since, surplus
    )
    return situation.prices, solve(situation)


def _likely_surplus(forecast: SurplusForecast) -> Callable[[float], float]:
    median_kw: list[float] = np.median(forecast.kw, axis=0).tolist()
    return lambda time: median_kw[int(time // QUARTER_S) - forecast.first]


def _quarters(wall: float) -> NDArray[np.float64]:
    edges = np.arange(wall // QUARTER_S * QUARTER_S, wall + PLAN_S + 1e-3, QUARTER_S, dtype=float)
    edges[0] = wall
    return edges
