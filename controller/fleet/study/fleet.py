"""A synthetic fleet over a period: all that a worker needs to make any of its cars."""

from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.backtest.case import LEARNING_DAYS, LONGEST_GAP_H, Case
from controller.backtest.household import Household
from controller.backtest.replay_prices import MARGIN_S, ReplayPrices
from controller.errors import InputError
from controller.fleet.study.drivers import draw_driver
from controller.fleet.study.population import Population
from controller.habits.history import Session
from controller.prices.forecast import RECENT_S
from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, QUARTER_S, iso, local_date


@dataclass(frozen=True, eq=False)
class SyntheticFleet:
    population: Population
    prices: PriceSeries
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
    def zone(self) -> ZoneInfo:
        return self.population.configs[0].zone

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
    population: Population, prices: PriceSeries, since: datetime | None, days: int, seed: int
) -> SyntheticFleet:
    """Without `since`, over the last whole days that have prices."""
    zone = population.configs[0].zone
    if not len(prices):
        raise InputError("the price file holds no prices")
    first, last = float(prices.start[0]), float(prices.end[-1])
    if since is None:
        day = datetime.fromtimestamp(last - days * DAY_S, zone).date()
        since = datetime.combine(day, time())
        if since.replace(tzinfo=zone).timestamp() < first:
            since = datetime.fromtimestamp(first, zone) + timedelta(seconds=-first % HOUR_S)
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
    return SyntheticFleet(population, near, start, days, seed)
