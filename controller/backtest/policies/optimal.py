"""The `optimal` policy: the daemon's learner, planner and switching rules, replayed."""

import math
from dataclasses import dataclass, field, replace

from controller.backtest.case import Case
from controller.backtest.replay import Flow
from controller.control.commands.active import ActiveCommand, ActiveCommands
from controller.control.constraints import Constraints
from controller.control.rollout import roll_out
from controller.control.switch import Switch
from controller.habits.learning import Habits, learn
from controller.habits.surplus import forecast_surplus, usual_load_kw
from controller.planning.planner import solve
from controller.planning.policy import Policy
from controller.planning.situation import Situation
from controller.prices.forecast import RECENT_S, PriceForecast, price_forecast
from controller.time import DAY_S, HOUR_S

SHARED_S = 400 * DAY_S  # about 100 MB; in a longer replay each variant does the rest by itself
NO_COMMANDS = ActiveCommands()


@dataclass
class SharedWork:
    """The fits and price forecasts of one case, which all variants of a sweep have in common."""

    habits: dict[tuple[str, float], Habits] = field(default_factory=dict)  # by model and time
    forecasts: dict[float, PriceForecast | None] = field(default_factory=dict)


class Optimal:
    def __init__(self, case: Case, shared: SharedWork | None = None) -> None:
        self._case, self._shared = case, shared or SharedWork()
        self._share_until = case.start + SHARED_S if shared else -math.inf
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
            constraints = told.with_policy(self._solve(told, now, soc, switch, start))
            until = min(end, self._next_solve(now))
            surplus_kw_at = self._case.house.surplus_kw if self._case.house else None
            rolled = roll_out(constraints, soc, switch, now, until, None, surplus_kw_at)
            flows += [Flow(span.start, span.end, span.kw) for span in rolled.spans]
            soc, switch, now = rolled.soc, rolled.switch, until
            del constraints  # so that the next policy reuses its memory
        return flows

    def _refit(self, now: float) -> bool:
        """Refit every 24 hours, skipping fits that would be superseded before they were used."""
        if days := math.floor((now - self._fitted_at) / DAY_S):
            self._fitted_at += days * DAY_S
            self._constraints = self._learn()
        return days > 0

    def _learn(self) -> Constraints:
        config, now = self._case.config, self._fitted_at
        habits = self._shared.habits.get((config.driver.model, now))
        habits = habits or learn(self._case.household.known_at(now), now, config)
        if now < self._share_until:
            self._shared.habits[config.driver.model, now] = habits
        constraints = Constraints(config, self._levels_kw, habits)
        if house := self._case.house:
            load_kw = usual_load_kw(house.metered, now)
            return replace(constraints, load_kw=load_kw)
        return constraints

    def _for_session(self, start: float, end: float) -> Constraints:
        """With the journey that ends this session, if the simulated driver announces it."""
        commands, kwh = NO_COMMANDS, self._case.household.announced_kwh.get(end)
        if kwh:
            km = kwh / self._constraints.habits.kwh_per_km
            commands = commands.adding(ActiveCommand("driver", "told", "journey", due=end, km=km))
        return replace(self._constraints, commands=commands, plugged_at=start, seed=int(start))

    def _solve(
        self, constraints: Constraints, now: float, soc: float, switch: Switch, plugged_since: float
    ) -> Policy | None:
        forecast = self._forecast(now)
        if forecast is None:
            return None
        house = self._case.house
        surplus = forecast_surplus(house.metered, None, now) if house else None
        situation = constraints.situation(now, soc, forecast, switch, plugged_since, surplus)
        policy = solve(situation)
        if now == plugged_since:
            self.at_plug_in = situation, policy
        return policy

    def _forecast(self, now: float) -> PriceForecast | None:
        config, prices = self._case.config, self._case.prices
        if now >= self._publication:
            self._known = prices.published(now - RECENT_S, now)
            self._publication = prices.next_publication(now)
        if forecast := self._shared.forecasts.get(now):
            return forecast
        known = (
            prices.published(now - RECENT_S, now) if prices.forecast == "perfect" else self._known
        )
        forecast = price_forecast(known, now, config.tariff, config.zone)
        if now < self._share_until:
            self._shared.forecasts[now] = forecast
        return forecast

    def _next_solve(self, now: float) -> float:
        return min((now // HOUR_S + 1) * HOUR_S, self._publication)
