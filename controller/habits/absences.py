"""Splits a history into charging sessions and the absences between them, for the outing model."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.habits.history import Announcement, History, Session, Trip
from controller.habits.session_columns import session_columns
from controller.time import DAY_S, HOUR_S, QUARTER_S

LONGEST_GAP_S = 2 * DAY_S  # a longer gap between departures ages the data no more than this
REMEMBERED_DAYS = 400
EARLY_S, LATE_S = 3 * HOUR_S, 12 * HOUR_S  # a departure, against its announced time
EVE_S = DAY_S  # before an announced journey, a driver may make fewer other trips


@dataclass(frozen=True, eq=False)
class Periods:
    """Observed periods in one state (plugged in, or away), in order."""

    start: Floats
    end: Floats
    began: NDArray[np.bool_]  # its true start was seen
    ended: NDArray[np.bool_]  # and its true end
    age_days: Floats  # days of driving since then; holidays and downtime do not count


NO_PERIODS = Periods(np.zeros(0), np.zeros(0), np.zeros(0, bool), np.zeros(0, bool), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Absences:
    sessions: Periods
    away: Periods
    left_at: Floats  # for each absence whose energy is known
    used_kwh: Floats
    age_days: Floats
    announced: NDArray[np.bool_]
    eves: Periods  # the parts of `sessions` in which an announced journey was near


def find_absences(history: History, now: float, kwh_per_km: float, drive_kw: float) -> Absences:
    trips = [trip for trip in history.trips if trip.end <= now]
    trip_kwh = [_trip_kwh(trip, kwh_per_km, drive_kw) for trip in trips]
    sessions = history.sessions or _parked(history, trips, trip_kwh)
    start, end, used_kwh, began, ended = session_columns(sessions)
    ended &= end <= now
    kept = (start <= now).nonzero()[0]
    end = np.minimum(end, now)
    gaps_s = np.zeros(len(kept))
    gaps_s[:-1] = (end[kept[1:]] - end[kept[:-1]]).clip(0, LONGEST_GAP_S)
    age_days = gaps_s[::-1].cumsum()[::-1] / DAY_S
    kept, age_days = kept[age_days < REMEMBERED_DAYS], age_days[age_days < REMEMBERED_DAYS]
    start, end, began, ended, used_kwh = (row[kept] for row in (start, end, began, ended, used_kwh))

    left_at, back_at, used_kwh = end[:-1], start[1:], used_kwh[1:]
    if trips:
        total_kwh = np.append(0, np.cumsum(trip_kwh))
        middles = np.array([(trip.start + trip.end) / 2 for trip in trips])
        driven_kwh = (
            total_kwh[middles.searchsorted(back_at)] - total_kwh[middles.searchsorted(left_at)]
        )
        used_kwh = np.where(np.isnan(used_kwh) & (driven_kwh > 0), driven_kwh, used_kwh)
    known, timed = used_kwh > 0, ended[:-1] & began[1:]
    whole = np.ones(np.count_nonzero(timed), bool)
    periods = Periods(start, end, began, ended, age_days)
    return Absences(
        periods,
        Periods(left_at[timed], back_at[timed], whole, whole, age_days[1:][timed]),
        left_at[known],
        used_kwh[known],
        age_days[1:][known],
        _announced(left_at, history.announcements)[known],
        _eves(periods, history.announcements),
    )


def _announced(left_at: Floats, announcements: list[Announcement]) -> NDArray[np.bool_]:
    """Each announcement stands for the departure nearest to it, if that is near enough."""
    announced = np.zeros(len(left_at), bool)
    for announcement in announcements if len(left_at) else ():
        late_s = left_at - announcement.start
        nearest = np.abs(late_s).argmin()
        announced[nearest] |= -EARLY_S <= late_s[nearest] <= LATE_S
    return announced


def _eves(sessions: Periods, announcements: list[Announcement]) -> Periods:
    """From the announcement, or a day before the journey, until just before its time."""
    if not announcements:
        return NO_PERIODS
    windows = [(max(a.told, a.start - EVE_S), a.start - QUARTER_S) for a in announcements]
    since, until = np.array(windows, dtype=float).reshape(-1, 2).T[:, :, None]
    start, end = np.maximum(sessions.start, since), np.minimum(sessions.end, until)
    overlaps = start < end
    ended = (sessions.ended & (sessions.end < until))[overlaps]
    age_days = sessions.age_days[overlaps.nonzero()[1]]
    return Periods(start[overlaps], end[overlaps], np.zeros_like(ended), ended, age_days)


def _trip_kwh(trip: Trip, kwh_per_km: float, drive_kw: float) -> float:
    if trip.kwh:
        return trip.kwh
    return trip.km * kwh_per_km if trip.km else drive_kw * (trip.end - trip.start) / HOUR_S


def _parked(history: History, trips: list[Trip], trip_kwh: list[float]) -> list[Session]:
    """Without plug data, the car counts as plugged in whenever it is seen parked."""
    never, starts = Trip(-math.inf, -math.inf), np.array([trip.start for trip in trips])
    around = [never, *trips, Trip(math.inf, math.inf)]
    used_kwh = [None, *trip_kwh]
    sessions = []
    for uptime in history.uptimes if trips else ():
        first, last = starts.searchsorted(uptime.start), starts.searchsorted(uptime.end, "right")
        for index, (before, after) in enumerate(pairwise(around[first : last + 2]), int(first)):
            start, end = max(before.end, uptime.start), min(after.start, uptime.end)
            arrived = before.end >= uptime.start
            if start <= end:
                kwh = used_kwh[index] if arrived else None
                sessions.append(Session(start, end, kwh, arrived, after.start <= uptime.end))
    return sessions
