"""Turns a history into the counts and lengths that the model is fitted to. Old data weighs less."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.habits.history import History, Session, Trip, Uptime
from controller.habits.paper.model import DAY_MINUTES
from controller.local_time import WORKDAYS, week_seconds
from controller.time import DAY_S, MINUTE_S

HALF_LIFE_S = 28 * DAY_S  # of observed time, so months with the computer off erase nothing
FORGOTTEN = 1 / 64
WEEK_MINUTES = 7 * DAY_MINUTES


@dataclass(frozen=True, eq=False)
class Observations:
    left: Floats  # (2, 1440) departures in that minute: the paper's n(s)
    parked: Floats  # (2, 1440) chances to leave in that minute: the paper's z(s)
    minutes: Floats  # (n,) the length of each absence
    used_kwh: Floats  # (n,) NaN where unknown
    weights: Floats  # (n,)
    whole_absences: bool  # True: absences from the home charger. False: single trips


def observe(history: History, now: float, zone: tzinfo) -> Observations:
    uptimes = _spans(history.uptimes, now)
    whole_absences = bool(history.sessions) and not history.trips
    if whole_absences:
        spans = _spans(history.sessions, now)
        departures = np.array(
            [session.end for session in history.sessions if session.departure_seen]
        )
        absences = _absences_between(history.sessions)
    else:
        spans = _spans(history.trips, now)
        departures = spans[:, 0]
        absences = [(trip.start, trip.end, trip.kwh) for trip in history.trips]

    # A departure counts only if the wait before it was seen too, or the rate would be biased.
    departures = departures[_inside(uptimes, departures - 1e-3)]
    left = np.bincount(
        _minute_of_week(departures, zone).astype(int), _weight(uptimes, departures), WEEK_MINUTES
    )
    parked = _parked_minutes(uptimes, spans, whole_absences, zone)

    rows = [absence for absence in absences if absence[1] <= now]
    start, end, used_kwh = np.array(rows, dtype=float).reshape(-1, 3).T
    weights = _weight(uptimes, end)
    kept = weights > 0
    minutes = np.maximum(np.round((end - start) / MINUTE_S), 1)
    return Observations(
        left=_by_kind_of_day(left),
        parked=_by_kind_of_day(np.maximum(parked, left)),
        minutes=minutes[kept],
        used_kwh=used_kwh[kept],
        weights=weights[kept],
        whole_absences=whole_absences,
    )


def _absences_between(sessions: list[Session]) -> list[tuple[float, float, float | None]]:
    return [
        (before.end, after.start, after.used_kwh)
        for before, after in pairwise(sessions)
        if before.departure_seen and after.arrival_seen
    ]


def _spans(records: Sequence[Trip | Session | Uptime], now: float) -> Floats:
    rows = [(record.start, min(record.end, now)) for record in records if record.start <= now]
    return np.array(rows, dtype=float).reshape(-1, 2)


def _inside(spans: Floats, instants: Floats) -> NDArray[np.bool_]:
    begun = np.sort(spans[:, 0]).searchsorted(instants, "right")
    ended = np.sort(spans[:, 1]).searchsorted(instants, "right")
    return np.greater(begun, ended)


def _weight(uptimes: Floats, instants: Floats) -> Floats:
    if not len(uptimes):
        return np.ones(len(instants))
    lengths = uptimes[:, 1] - uptimes[:, 0]
    seen_by_end = np.cumsum(lengths)
    seen = np.column_stack([seen_by_end - lengths, seen_by_end])
    age_s = seen_by_end[-1] - np.interp(instants, uptimes.ravel(), seen.ravel())
    weights = 0.5 ** (age_s / HALF_LIFE_S)
    # Scaled to sum to the effective sample size, so that likelihood-ratio tests keep their level.
    scale = 2 / (1 + 0.5 ** (seen_by_end[-1] / HALF_LIFE_S))
    return np.where(weights < FORGOTTEN, 0, weights * scale)


def _parked_minutes(uptimes: Floats, spans: Floats, spans_are_parked: bool, zone: tzinfo) -> Floats:
    """How often each minute of the week was observed with the car parked."""
    if not len(uptimes):
        return np.zeros(WEEK_MINUTES)
    days = np.arange(uptimes.min(), uptimes.max(), DAY_S)
    cuts = np.unique(np.concatenate([days, uptimes.ravel(), spans.ravel()]))
    middle, length = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / MINUTE_S
    weights = _weight(uptimes, middle)
    kept = _inside(uptimes, middle) & (_inside(spans, middle) == spans_are_parked) & (weights > 0)
    middle, length, weights = middle[kept], length[kept], weights[kept]
    start = (_minute_of_week(middle, zone) - length / 2) % WEEK_MINUTES
    # The minute in which the car left was a chance to leave as well.
    first, last = (np.floor(edge + 1e-3).astype(int) for edge in (start, start + length))
    last += np.isin(cuts[1:][kept], spans)
    size = 2 * WEEK_MINUTES  # a piece may run on past Sunday night
    steps = np.bincount(first, weights, size) - np.bincount(last, weights, size)
    counts: Floats = np.cumsum(steps).reshape(2, -1).sum(axis=0)
    return counts.clip(0)


def _minute_of_week(instants: Floats, zone: tzinfo) -> Floats:
    exact: Floats = week_seconds(instants, zone) // MINUTE_S + instants % MINUTE_S / MINUTE_S
    return exact


def _by_kind_of_day(week: NDArray[np.number]) -> Floats:
    days = week.reshape(7, DAY_MINUTES)
    return np.array([days[:WORKDAYS].sum(axis=0), days[WORKDAYS:].sum(axis=0)], dtype=float)
