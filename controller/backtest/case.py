"""Chooses which part of a log is replayed, and checks that the prices cover it."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from controller.backtest.house_file import HouseRecord
from controller.backtest.household import Household
from controller.backtest.replay_house import ReplayHouse, house_beside
from controller.backtest.replay_prices import Forecast, ReplayPrices
from controller.config import Config
from controller.config.sections import HouseSection
from controller.errors import InputError
from controller.habits.history import Session
from controller.prices.reading import read_prices
from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, iso
from hw.backends import charger_capabilities
from hw.devices import SetupError

LEARNING_DAYS = 56
SHORT_LEARNING_DAYS = (0, 7, 14, 28)
LONGEST_GAP_H = 25  # one day's prices
LONGEST_YEARS = 20
WEEK_S = 7 * DAY_S


@dataclass(frozen=True)
class Case:
    household: Household
    sessions: list[Session]  # those that are replayed, cut to the period
    start: float
    end: float
    prices: ReplayPrices
    notes: list[str]
    house: ReplayHouse | None = None

    @property
    def config(self) -> Config:
        return self.household.config

    @cached_property
    def levels_kw(self) -> tuple[float, ...]:
        return charger_capabilities(self.config.charger, self.config.battery.rating).levels_kw

    def level_within(self, kw: float) -> float:
        return max(level for level in self.levels_kw if level <= max(kw, 0) + 1e-6)

    def most_kw(self, time: float) -> float:
        """The strongest charge that the main fuse leaves room for."""
        if self.house is None:
            return self.levels_kw[-1]
        return self.level_within(self.config.fuse_kw + self.house.surplus_kw(time))

    @property
    def days(self) -> float:
        return (self.end - self.start) / DAY_S

    @property
    def departures(self) -> int:
        return len(self.sessions) - 1

    @property
    def used_kwh(self) -> list[float]:
        """The energy used before each charging session. The car arrives full at the first."""
        return [0.0, *(max(session.used_kwh or 0, 0) for session in self.sessions[1:])]

    @property
    def full_kwh(self) -> float:
        return self.config.battery.capacity_kwh * self.config.battery.max_soc / 100

    @property
    def refill_per_kwh(self) -> float:
        """The price put on each kWh that the battery lacks at the end of the replay."""
        mean = self.prices.mean_import_per_kwh(self.start, self.end)
        return mean / self.config.battery.charge_efficiency

    def with_settings(self, section: str, **changes: Any) -> "Case":
        changed = getattr(self.config, section).model_copy(update=changes)
        config = self.config.model_copy(update={section: changed})
        return replace(self, household=replace(self.household, config=config))

    def with_house(self, record: HouseRecord) -> "Case":
        notes = [*self.notes, *record.notes]
        house = house_beside(record, self.start, self.end, notes)
        config = self.config.model_copy(update={"house": self.config.house or HouseSection()})
        case = replace(
            self, household=replace(self.household, config=config), house=house, notes=notes
        )
        if {"backend", "current_steps"} & config.charger.model_fields_set:
            return case
        try:
            stepped = case.with_settings("charger", current_steps=True)
            charger_capabilities(stepped.config.charger, config.battery.rating)
        except SetupError:
            return case  # it is weaker than the least current
        notes.append(
            "no charger is configured, so one that takes whole amperes "
            f"from {config.charger.min_amps} A is assumed"
        )
        return stepped


def prepare_all(
    households: list[Household],
    prices_path: Path | None,
    forecast: Forecast,
    since: datetime | None,
    until: datetime | None,
) -> list[Case]:
    read_once = cache(read_prices)
    cases = []
    for household in households:
        path = prices_path or household.config.prices.file
        prices = read_once(path, household.config.price_format) if path else PriceSeries.of([])
        cases.append(prepare(household, prices, forecast, since, until))
    return cases


def prepare(
    household: Household,
    prices: PriceSeries,
    forecast: Forecast = "day-ahead",
    since: datetime | None = None,
    until: datetime | None = None,
) -> Case:
    """Times without an offset are local. The log before the replay is only for learning."""
    config, notes = household.config, list[str]()
    start, end = _period(household, since, until, notes)
    if config.tariff.needs_feed:
        start, end = _priced_part(household, start, end, prices, notes)
    sessions = household.sessions_between(start, end)
    if len(sessions) < 2 or sessions[-1].end <= sessions[0].start:
        raise InputError(
            f"{household.name}: the car does not leave and come back {_span(start, end, config)}, "
            f"so there is nothing to replay; the log runs {_log_span(household)}"
        )
    start = sessions[0].start
    if end - start > LONGEST_YEARS * 365 * DAY_S:
        raise InputError(
            f"{household.name}: the replay would run {_span(start, end, config)}, which is more "
            f"than {LONGEST_YEARS} years; check the log's dates, or give --from and --to"
        )
    if config.tariff.needs_feed:
        notes += _gap_notes(household, prices, start, end)
    notes += _energy_notes(household, sessions[1:])
    replay_prices = ReplayPrices.over(start, end, prices, forecast, config)
    return Case(household, sessions, start, end, replay_prices, notes)


def _period(
    household: Household, since: datetime | None, until: datetime | None, notes: list[str]
) -> tuple[float, float]:
    def instant(moment: datetime) -> float:
        return moment.replace(tzinfo=moment.tzinfo or household.config.zone).timestamp()

    end = min(instant(until), household.end) if until else household.end
    if since and until and instant(since) >= instant(until):
        raise InputError("--from must be earlier than --to, which is the first day left out")
    if (since and instant(since) >= household.end) or end <= household.start:
        raise InputError(
            f"{household.name}: the log runs {_log_span(household)}, which is outside "
            "--from and --to"
        )
    if since:
        return max(instant(since), household.start), end
    start = household.start + LEARNING_DAYS * DAY_S
    if len(household.sessions_between(start, end)) < 2:
        half_days = (end - household.start) / DAY_S / 2
        days = max(days for days in SHORT_LEARNING_DAYS if days <= half_days)
        start = household.start + days * DAY_S
        notes.append(
            f"the log is too short for {LEARNING_DAYS} days of learning, so the replay starts "
            f"after {days}; --from chooses otherwise"
        )
    return start, end


def _priced_part(
    household: Household, start: float, end: float, prices: PriceSeries, notes: list[str]
) -> tuple[float, float]:
    config = household.config
    if not len(prices):
        raise InputError("give --prices, or set `file` under [prices]")
    first, last = float(prices.start[0]), float(prices.end[-1])
    if last <= start or end <= first:
        weeks = int(np.ceil((first - start) / WEEK_S))
        shift = f", or move the log further with --shift-weeks {weeks}" if weeks else ""
        raise InputError(
            f"{household.name}: the replay would run {_span(start, end, config)}, but the prices "
            f"run {_span(first, last, config)}; use other prices{shift}"
        )
    if start < first or last < end:
        start, end = max(start, first), min(end, last)
        notes.append(f"the prices limit the replay to the time {_span(start, end, config)}")
    return start, end


def _gap_notes(household: Household, prices: PriceSeries, start: float, end: float) -> list[str]:
    since, until = prices.end[:-1].clip(start, end), prices.start[1:].clip(start, end)
    hours = (until - since) / HOUR_S
    if not hours.any():
        return []
    longest, zone = hours.argmax(), household.config.zone
    if hours[longest] > LONGEST_GAP_H:
        raise InputError(
            f"{household.name}: there are no prices from {iso(since[longest], zone)} to "
            f"{iso(until[longest], zone)}; a gap may last {LONGEST_GAP_H} hours at most, so fill "
            "it, or leave it out with --from or --to"
        )
    return [
        f"prices are missing for {hours.sum():.4g} h in {np.count_nonzero(hours)} gap(s), the "
        f"longest from {iso(since[longest], zone)}; each is billed at the price before it"
    ]


def _energy_notes(household: Household, sessions: list[Session]) -> list[str]:
    unknown = sum(session.used_kwh is None for session in sessions)
    if unknown == len(sessions):
        raise InputError(f"{household.name}: a plug log needs energy_kwh to be replayed")
    return [f"{unknown} stay(s) have no energy_kwh, and count as needing none"] if unknown else []


def _log_span(household: Household) -> str:
    return _span(household.start, household.end, household.config)


def _span(start: float, end: float, config: Config) -> str:
    shown = slice(10 if end - start >= DAY_S else 16)  # the date, and the time too if needed
    return f"from {iso(start, config.zone)[shown]} to {iso(end, config.zone)[shown]}"
