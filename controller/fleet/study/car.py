"""One car of a study: the daemon's learner, planner, commands and switching rules, hour by hour.

It does what `backtest/policies/optimal.py` does, but can be stopped at any time to bid and to be
given a schedule.
"""

import math
from dataclasses import replace

from controller.arrays import Floats
from controller.backtest.case import Case
from controller.backtest.replay import Flow, Outcome, replay
from controller.backtest.replay_prices import ReplayPrices
from controller.control.bid import Bid, make_bid
from controller.control.car.state import Car
from controller.control.commands.active import ActiveCommand, ActiveCommands
from controller.control.commands.messages import Schedule
from controller.control.commands.validation import apply_command
from controller.control.constraints import Constraints
from controller.control.rollout import roll_out
from controller.control.switch import Switch
from controller.habits.history import Session
from controller.habits.learning import learn
from controller.planning.planner import solve
from controller.planning.policy import Policy
from controller.prices.forecast import RECENT_S, PriceForecast, price_forecast
from controller.time import DAY_S, HOUR_S, QUARTER_S

BID_LASTS_S = 6 * HOUR_S  # while neither the prices nor the state of charge change


class SharedForecasts:
    """Cars with the same tariff make the same forecast in the same quarter hour."""

    def __init__(self) -> None:
        self._made: dict[tuple[ReplayPrices, float], PriceForecast | None] = {}

    def at(self, case: Case, now: float) -> PriceForecast | None:
        key = case.prices, now // QUARTER_S * QUARTER_S
        if key not in self._made:
            if len(self._made) > 200:
                self._made.clear()
            known = case.prices.published(key[1] - RECENT_S, key[1])
            self._made[key] = price_forecast(known, key[1], case.config.tariff, case.config.zone)
        return self._made[key]


class StudyCar:
    def __init__(self, case: Case, forecasts: SharedForecasts) -> None:
        self.case, self._forecasts = case, forecasts
        self.session: Session | None = None
        self.serial = 0  # of the schedule that it holds
        self.schedules = 0  # how many it was sent
        self._to_come = case.sessions[:0:-1]
        self._flows: dict[float, list[Flow]] = {}  # by the start of the session
        self._soc, self._switch = case.config.battery.max_soc, Switch()
        self._commands = ActiveCommands()
        self._policy: Policy | None = None
        self._learnt: tuple[float, Constraints] | None = None
        self._wish: tuple[tuple[float, float], Policy | None] | None = None
        self._bid: tuple[float, Bid] | None = None
        constraints = self._learn(case.start)
        self.least_kw, self.top_kw = constraints.least_kw, constraints.top_kw

    @property
    def next_arrival(self) -> float:
        return self._to_come[-1].start if self._to_come else math.inf

    def is_home(self, now: float) -> bool:
        return self.session is not None and now < self.session.end

    def may_draw(self, now: float) -> bool:
        """A full battery that cannot discharge has nothing left to decide."""
        has_choice = self._soc < self.case.config.battery.max_soc or self.case.levels_kw[0] < 0
        return has_choice and self.is_home(now)

    def has_a_choice(self, limit_kw: Floats) -> bool:
        """If not, it is off and must stay so, and neither a plan nor a run would change that."""
        return bool(limit_kw.any() or self._switch.kw or self.case.levels_kw[0] < 0)

    def plug_in(self) -> None:
        self.session = self._to_come.pop()
        used_soc = 100 * (self.session.used_kwh or 0) / self.case.config.battery.capacity_kwh
        self._soc, self._switch = max(self._soc - used_soc, 0), Switch()
        self._wish = self._bid = None

    def bid(self, now: float) -> Bid:
        if not self.may_draw(now):
            return Bid(now, False, self.least_kw, self.top_kw)
        constraints = self._constraints(now, ActiveCommands())
        # The policy covers every state of charge, so only new prices or habits outdate it.
        knowledge = self.case.prices.known_until(now), self._fitted_at(now)
        if self._wish is None or self._wish[0] != knowledge:
            self._wish, self._bid = (knowledge, self._solve(constraints, now)), None
        if not self._bid or self._bid[0] != self._soc or _is_stale(self._bid[1], now):
            free = constraints.with_policy(self._wish[1])
            self._bid = self._soc, make_bid(free, Car(self._soc, True), self._switch, now)
        return self._bid[1]

    def take_schedule(self, schedule: Schedule, now: float) -> None:
        self._commands = apply_command(schedule, "grid", self._learn(now), now)
        self.serial = schedule.serial

    def take_limit(self, kw: float, until: float) -> None:
        limit = ActiveCommand("grid", "share", "limit", end=until, max_kw=kw)
        self._commands = ActiveCommands((limit,))

    def plan(self, now: float) -> None:
        self._policy = self._solve(self._constraints(now, self._commands), now)

    def wants_power(self, now: float) -> bool:
        """Whether it would charge now, if it had no limit."""
        free = self._constraints(now, ActiveCommands()).with_policy(self._policy)
        return roll_out(free, self._soc, self._switch, now, now + 1).switch.kw > 0

    def run(self, now: float, until: float) -> None:
        """Follows the last plan until then, or until the car leaves."""
        assert self.session
        constraints = self._constraints(now, self._commands).with_policy(self._policy)
        rolled = roll_out(constraints, self._soc, self._switch, now, min(until, self.session.end))
        flows = self._flows.setdefault(self.session.start, [])
        flows += [Flow(span.start, span.end, span.kw) for span in rolled.spans if span.kw]
        self._soc, self._switch = rolled.soc, rolled.switch

    def outcome(self) -> Outcome:
        """Scored by the backtest's own replay."""
        return replay(self.case, lambda start, end, kwh: self._flows.get(start, []))

    def _fitted_at(self, now: float) -> float:
        return now - (now - self.case.start) % DAY_S

    def _learn(self, now: float) -> Constraints:
        fitted_at, config = self._fitted_at(now), self.case.config
        if self._learnt is None or self._learnt[0] != fitted_at:
            habits = learn(self.case.household.known_at(fitted_at), fitted_at, config)
            self._learnt = fitted_at, Constraints(config, self.case.levels_kw, habits)
        return self._learnt[1]

    def _constraints(self, now: float, commands: ActiveCommands) -> Constraints:
        assert self.session
        since = self.session.start
        return replace(self._learn(now), plugged_at=since, seed=int(since)).following(commands, now)

    def _solve(self, constraints: Constraints, now: float) -> Policy | None:
        forecast = self._forecasts.at(self.case, now)
        if forecast is None:
            return None
        since = constraints.plugged_at
        return solve(constraints.situation(now, self._soc, forecast, self._switch, since))


def _is_stale(bid: Bid, now: float) -> bool:
    """Also once the car has been kept from beginning when it chose to."""
    return now >= bid.time + BID_LASTS_S or any(block.start < now for block in bid.blocks)
