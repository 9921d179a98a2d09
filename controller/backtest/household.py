"""Loads a household's log and configuration, and gives the history as known at any moment."""

import random
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from fnmatch import fnmatch
from itertools import pairwise
from pathlib import Path
from typing import Literal, TypeVar

from controller.config import Config, load_config
from controller.errors import InputError
from controller.habits.history import Announcement, History, Session, Trip, Uptime
from controller.habits.logs.reading import read_plug_log, read_trip_log
from controller.time import HOUR_S

LONG_SHARE = 0.5  # of the battery

LogKind = Literal["trips", "plug-log"]
Record = TypeVar("Record", Trip, Session)


@dataclass(frozen=True)
class Household:
    name: str
    config: Config
    sessions: list[Session]
    trips: list[Trip]  # empty for a plug log
    announced_kwh: dict[float, float] = field(default_factory=dict)  # by the time of leaving
    announce_chance: float = 0.0

    @classmethod
    def of_trips(cls, name: str, config: Config, trips: list[Trip]) -> "Household":
        """The car counts as plugged in whenever parked. The first and last sessions are empty."""
        first, last = trips[0], trips[-1]
        sessions = [
            Session(first.start, first.start, arrival_seen=False),
            *(Session(a.end, b.start, _trip_kwh(a, config)) for a, b in pairwise(trips)),
            Session(last.end, last.end, _trip_kwh(last, config), departure_seen=False),
        ]
        return cls(name, config, sessions, trips)

    @property
    def start(self) -> float:
        return self.sessions[0].start

    @property
    def end(self) -> float:
        return self.sessions[-1].end

    def known_at(self, now: float) -> History:
        """What the daemon would have recorded by `now`: the present session has no end yet."""
        sessions = self.sessions[
            : bisect_right(self.sessions, now, key=lambda session: session.start)
        ]
        if sessions and sessions[-1].end >= now:
            sessions[-1] = replace(sessions[-1], end=now, departure_seen=False)
        trips = self.trips[: bisect_right(self.trips, now, key=lambda trip: trip.end)]
        uptimes = [Uptime(self.start, now)] if now > self.start else []
        announcements = [
            Announcement(
                session.end, session.end, kwh / self.config.driver.kwh_per_km, session.start
            )
            for session in sessions
            if session.end < now and (kwh := self.announced_kwh.get(session.end))
        ]
        return History(trips, sessions, uptimes, announcements=announcements)

    def announcing(self, chance: float) -> "Household":
        """With a simulated driver, who announces each long absence with this chance."""
        draws = random.Random(self.name)
        long_kwh = LONG_SHARE * self.config.battery.capacity_kwh
        announced_kwh = {
            before.end: after.used_kwh
            for before, after in pairwise(self.sessions)
            if after.used_kwh and after.used_kwh > long_kwh and draws.random() < chance
        }
        return replace(self, announced_kwh=announced_kwh, announce_chance=chance)

    def sessions_between(self, start: float, end: float) -> list[Session]:
        """For a plug log, from the first plug-in after `start`; for a trip log, from `start`."""
        first = bisect_left(self.sessions, start, key=lambda s: s.end if self.trips else s.start)
        return [
            replace(session, start=max(session.start, start), end=min(session.end, end))
            for session in self.sessions[first:]
            if session.start <= end
        ]

    def shifted(self, weeks: int) -> "Household":
        """Moved by whole weeks in local time. Records that land in a clock change stay in order."""
        latest = float("-inf")

        def move(record: Record) -> Record:
            nonlocal latest
            start = max(self._weeks_later(record.start, weeks), latest)
            latest = max(self._weeks_later(record.end, weeks), start)
            return replace(record, start=start, end=latest)

        if self.trips:
            return self.of_trips(self.name, self.config, [move(trip) for trip in self.trips])
        return replace(self, sessions=[move(session) for session in self.sessions])

    def _weeks_later(self, instant: float, weeks: int) -> float:
        wall_time = datetime.fromtimestamp(instant, self.config.zone)
        return (wall_time.replace(fold=0) + timedelta(weeks=weeks)).timestamp()


def load_households(
    path: Path, kind: LogKind, config_path: Path | None, only: list[str]
) -> list[Household]:
    """One log, or every .csv in a folder. In a folder, a log's own .toml overrides --config."""
    if not path.is_dir():
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        return [_load(log, kind, config_path or _own_config(log)) for log in _chosen([path], only)]
    logs = sorted(
        log for log in path.iterdir() if log.suffix.lower() == ".csv" and log.name[0] != "."
    )
    if not logs:
        raise InputError(f"{path}: there is no .csv file in this folder")
    households = [_load(log, kind, _own_config(log) or config_path) for log in _chosen(logs, only)]
    currencies = sorted({household.config.currency for household in households})
    if len(currencies) > 1:
        raise InputError(f"{path}: costs in {' and '.join(currencies)} cannot be added up")
    return households


def _chosen(logs: list[Path], patterns: list[str]) -> list[Path]:
    for pattern in patterns:
        if not any(fnmatch(log.stem, pattern) for log in logs):
            raise InputError(f"--only {pattern} matches no log; they are named like {logs[0].stem}")
    return [log for log in logs if not patterns or any(fnmatch(log.stem, p) for p in patterns)]


def _own_config(log: Path) -> Path | None:
    beside = log.with_suffix(".toml")
    return beside if beside.is_file() else None


def _load(log: Path, kind: LogKind, config_path: Path | None) -> Household:
    if config_path is None:
        raise InputError(f"{log}: give --config, or put {log.stem}.toml beside it")
    config = load_config(config_path)
    if kind == "trips":
        if trips := read_trip_log(log, config.zone):
            return Household.of_trips(log.stem, config, trips)
    elif sessions := read_plug_log(log, config.zone, config.battery.charge_efficiency):
        return Household(log.stem, config, sessions, [])
    raise InputError(f"{log}: the log is empty")


def _trip_kwh(trip: Trip, config: Config) -> float:
    if trip.kwh is not None:
        return trip.kwh
    driver = config.driver
    km = (trip.end - trip.start) / HOUR_S * driver.speed_kmh if trip.km is None else trip.km
    return km * driver.kwh_per_km
