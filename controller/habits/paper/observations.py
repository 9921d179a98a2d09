"""Turns a history into the counts and lengths that the model is fitted to. Old data weighs less."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.habits.history import History, Trip, Uptime
from controller.habits.paper.model import DAY_MINUTES
from controller.habits.session_columns import session_columns
from controller.local_time import WORKDAYS, week_seconds
from controller.time import DAY_S, MINUTE_S

HALF_LIFE_S = 28 * DAY_S  # of observed time, so months with the computer off erase nothing
FORGOTTEN = 1 / 64
WEEK_MINUTES = 7 * DAY_MINUTES

Weigher = Callable[[Floats], Floats]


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
        since, until, used_kwh, arrived, departed = session_columns(history.sessions)
        spans = np.array([since, np.minimum(until, now)]).T[since <= now]
        departures = until[departed]
        absences = np.array([until[:-1], since[1:], used_kwh[1:]])[:, departed[:-1] & arrived[1:]]
    else:
        spans = _spans(history.trips, now)
        departures = spans[:, 0]
        rows = [(trip.start, trip.end, trip.kwh) for trip in history.trips]
        absences = np.array(rows, dtype=float).reshape(-1, 3).T
    weight = _weigher(uptimes)

    # A departure counts only if the wait before it was seen too, or the rate would be biased.
    departures = departures[_inside(uptimes, departures - 1e-3)]
    left = np.bincount(
        _minute_of_week(departures, zone).astype(int), weight(departures), WEEK_MINUTES
    )
    parked = _parked_minutes(uptimes, spans, whole_absences, weight, zone)

    start, end, used_kwh = absences[:, absences[1] <= now]
    weights = weight(end)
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


def _spans(records: Sequence[Trip | Uptime], now: float) -> Floats:
    rows = [(record.start, min(record.end, now)) for record in records if record.start <= now]
    return np.array(rows, dtype=float).reshape(-1, 2)


def _inside(spans: Floats, instants: Floats) -> NDArray[np.bool_]:
    begun = np.sort(spans[:, 0]).searchsorted(instants, "right")
    ended = np.sort(spans[:, 1]).searchsorted(instants, "right")
    return np.greater(begun, ended)


def _weigher(uptimes: Floats) -> Weigher:
    """Gives the weight of what was observed at each instant."""
    if not len(uptimes):
        return np.ones_like
    lengths = uptimes[:, 1] - uptimes[:, 0]
    seen_by_end = lengths.cumsum()
    half_lives = (seen_by_end[-1] - np.array([seen_by_end - lengths, seen_by_end]).T) / HALF_LIFE_S
    # Scaled to sum to the effective sample size, so that likelihood-ratio tests keep their level.
    scale = 2 / (1 + 0.5 ** half_lives.item(0))

    def weight(instants: Floats) -> Floats:
        weights = np.exp2(-np.interp(instants, uptimes.ravel(), half_lives.ravel()))
        return np.where(weights < FORGOTTEN, 0, weights * scale)

    return weight


def _parked_minutes(
    uptimes: Floats, spans: Floats, spans_are_parked: bool, weight: Weigher, zone: tzinfo
) -> Floats:
    """How often each minute of the week was observed with the car parked."""
    if not len(uptimes):
        return np.zeros(WEEK_MINUTES)
    days = np.arange(uptimes.min(), uptimes.max(), DAY_S)
    cuts = np.unique(np.concatenate([days, uptimes.ravel(), spans.ravel()]))
    middle, length = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / MINUTE_S
    weights = weight(middle)
    kept = _inside(uptimes, middle) & (_inside(spans, middle) == spans_are_parked) & (weights > 0)
    middle, length, weights = middle[kept], length[kept], weights[kept]
    start = (_minute_of_week(middle, zone) - length / 2) % WEEK_MINUTES
    # The minute in which the car left was a chance to leave as well.
    first, last = (np.floor(edge + 1e-3).astype(int) for edge in (start, start + length))
    is_edge = np.zeros(len(cuts), bool)
    is_edge[cuts.searchsorted(spans)] = True
    last += is_edge[1:][kept]
    wraps = last >= WEEK_MINUTES  # a piece may run on past Sunday night
    changes = np.concatenate([first, last]) % WEEK_MINUTES, np.concatenate([weights, -weights])
    steps = np.bincount(*changes, WEEK_MINUTES)
    steps[0] += weights[wraps & (first < WEEK_MINUTES)].sum()
    counts: Floats = np.maximum(steps.cumsum(), 0.0)
    return counts


def _minute_of_week(instants: Floats, zone: tzinfo) -> Floats:
    exact: Floats = week_seconds(instants, zone) // MINUTE_S + instants % MINUTE_S / MINUTE_S
    return exact


def _by_kind_of_day(week: NDArray[np.number]) -> Floats:
    days = week.reshape(7, DAY_MINUTES)
    return np.array([days[:WORKDAYS].sum(axis=0), days[WORKDAYS:].sum(axis=0)], dtype=float)
