"""A synthetic fleet over a period: all that a worker needs to make any of its cars."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.backtest.case import LEARNING_DAYS, LONGEST_GAP_H, Case
from controller.backtest.household import Household
from controller.backtest.replay_prices import MARGIN_S, ReplayPrices
from controller.errors import InputError
from controller.fleet.study.drivers import draw_driver
from controller.fleet.study.population import Population, fit_population
from controller.habits.history import Session
from controller.local_time import DAY_QUARTERS, week_quarter
from controller.prices.forecast import RECENT_S
from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, QUARTER_S, iso, local_date


@dataclass(frozen=True, eq=False)
class SyntheticFleet:
    population: Population
    prices: PriceSeries
    zone: ZoneInfo
    start: float
    days: int
    seed: int

    @property
    def end(self) -> float:
        return self.start + self.days * DAY_S

    @property
    def quarters(self) -> int:
        return self.days * DAY_S // QUARTER_S

    @property
    def currency(self) -> str:
        return self.population.configs[0].currency

    def driver(self, number: int) -> Household:
        """Its log begins early enough for the car to have learnt the driver's habits."""
        since = self.start - LEARNING_DAYS * DAY_S
        return draw_driver(self.population, self.seed, number, since, self.end)

    def cases(self, numbers: range) -> list[Case]:
        cases, priced = [], dict[object, ReplayPrices]()
        for number in numbers:
            driver = self.driver(number)
            config = driver.config
            key = config.timezone, config.tariff.model_dump_json()
            if key not in priced:
                period = self.start, self.end
                priced[key] = ReplayPrices.over(*period, self.prices, "day-ahead", config)
            # A replay begins with a full battery. The first absence then counts like any other.
            sessions = [Session(self.start, self.start)] + [
                replace(session, end=min(session.end, self.end))
                for session in driver.sessions
                if self.start < session.start < self.end
            ]
            cases.append(Case(driver, sessions, self.start, self.end, priced[key], []))
        return cases


def fleet_over(
    logs: Sequence[Household], prices: PriceSeries, since: datetime | None, days: int, seed: int
) -> SyntheticFleet:
    """Fits the population. A time without an offset is local."""
    if not len(prices):
        raise InputError("the price file holds no prices")
    zone, first, last = logs[0].config.zone, float(prices.start[0]), float(prices.end[-1])
    if since is None:
        start = _best_logged(logs, first, last, days, zone)
    else:
        start = since.replace(tzinfo=since.tzinfo or zone).timestamp() // QUARTER_S * QUARTER_S
    end = start + days * DAY_S
    if start < first or last < end:
        raise InputError(
            f"the study would run for {days} day(s) from {local_date(start, zone)}, but the prices "
            f"run from {iso(first, zone)} to {iso(last, zone)}; change --days or --from"
        )
    gaps_s = prices.start[1:].clip(start, end) - prices.end[:-1].clip(start, end)
    if np.any(gaps_s > LONGEST_GAP_H * HOUR_S):
        raise InputError(
            f"there are no prices for {gaps_s.max() / HOUR_S:.0f} hours from "
            f"{iso(prices.end[gaps_s.argmax()], zone)}; fill the gap, or avoid it with --from"
        )
    near = prices.between(start - RECENT_S - DAY_S, end + MARGIN_S)
    return SyntheticFleet(fit_population(logs), near, zone, start, days, seed)


def _best_logged(
    logs: Sequence[Household], first: float, last: float, days: int, zone: ZoneInfo
) -> float:
    """The midnight from which the logs cover most of the priced days; the latest, if several."""
    quarters = np.arange(-(-first // QUARTER_S), (last - days * DAY_S) // QUARTER_S + 1) * QUARTER_S
    starts = quarters[week_quarter(quarters, zone) % DAY_QUARTERS == 0][::-1]
    if not len(starts):
        return -(-first // QUARTER_S) * QUARTER_S
    ends = starts + days * DAY_S
    covered_s = np.sum([ends.clip(h.start, h.end) - starts.clip(h.start, h.end) for h in logs], 0)
    return float(starts[covered_s.argmax()])
