"""The `optimal` policy: the daemon's learner, planner and switching rules, replayed."""

import math
from dataclasses import replace

from controller.backtest.case import Case
from controller.backtest.replay import Flow
from controller.control.commands.active import ActiveCommand, ActiveCommands
from controller.control.constraints import Constraints
from controller.control.rollout import roll_out
from controller.control.switch import Switch
from controller.habits.learning import learn
from controller.habits.surplus import forecast_surplus, usual_load_kw
from controller.planning.planner import solve
from controller.planning.policy import Policy
from controller.planning.situation import Situation
from controller.prices.forecast import RECENT_S, price_forecast
from controller.time import DAY_S, HOUR_S


class Optimal:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._fitted_at = case.start
        self._known, self._publication = case.prices.series, -math.inf  # until the first solve
        self._levels_kw = case.levels_kw
        self._constraints = self._learn()
        self.at_plug_in: tuple[Situation, Policy] | None = None  # the latest

    def __call__(self, start: float, end: float, kwh: float) -> list[Flow]:
        """The planner is told of `end` only where a journey is announced."""
        battery = self._case.config.battery
        soc, switch, now = 100 * kwh / battery.capacity_kwh, Switch(), start
        flows: list[Flow] = []
        told = None
        # A full battery that cannot discharge has nothing left to decide.
        while now < end and (soc < battery.max_soc or self._levels_kw[0] < 0):
            if self._refit(now) or told is None:
                told = self._for_session(start, end)
            told = told.following(told.commands, now)
            policy = self._solve(told, now, soc, switch, start)
            until = min(end, self._next_solve(now))
            constraints = told.with_policy(policy)
            surplus_kw_at = self._case.house.surplus_kw if self._case.house else None
            rolled = roll_out(constraints, soc, switch, now, until, None, surplus_kw_at)
            flows += [Flow(span.start, span.end, span.kw) for span in rolled.spans]
            soc, switch, now = rolled.soc, rolled.switch, until
        return flows

    def _refit(self, now: float) -> bool:
        """Refit every 24 hours, skipping fits that would be superseded before they were used."""
        if days := math.floor((now - self._fitted_at) / DAY_S):
            self._fitted_at += days * DAY_S
            self._constraints = self._learn()
        return days > 0

    def _learn(self) -> Constraints:
        config, household = self._case.config, self._case.household
        habits = learn(household.known_at(self._fitted_at), self._fitted_at, config)
        constraints = Constraints(config, self._levels_kw, habits)
        if house := self._case.house:
            load_kw = usual_load_kw(house.metered, self._fitted_at)
            return replace(constraints, load_kw=load_kw)
        return constraints

    def _for_session(self, start: float, end: float) -> Constraints:
        """With the journey that ends this session, if the simulated driver announces it."""
        commands, kwh = ActiveCommands(), self._case.household.announced_kwh.get(end)
        if kwh:
            km = kwh / self._constraints.habits.kwh_per_km
            commands = commands.adding(ActiveCommand("driver", "told", "journey", due=end, km=km))
        return replace(self._constraints, commands=commands, plugged_at=start, seed=int(start))

    def _solve(
        self, constraints: Constraints, now: float, soc: float, switch: Switch, plugged_since: float
    ) -> Policy | None:
        config = self._case.config
        prices = self._case.prices
        if now >= self._publication or prices.forecast == "perfect":
            self._known = prices.published(now - RECENT_S, now)
            self._publication = prices.next_publication(now)
        forecast = price_forecast(self._known, now, config.tariff, config.zone)
        if forecast is None:
            return None
        house = self._case.house
        surplus = forecast_surplus(house.metered, None, now) if house else None
        situation = constraints.situation(now, soc, forecast, switch, plugged_since, surplus)
        policy = solve(situation)
        if now == plugged_since:
            self.at_plug_in = situation, policy
        return policy

    def _next_solve(self, now: float) -> float:
        return min((now // HOUR_S + 1) * HOUR_S, self._publication)
