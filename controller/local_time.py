"""Local wall time for arrays of instants. The week starts on Monday at 00:00."""

from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.time import DAY_S, QUARTER_S

DAY_QUARTERS = DAY_S // QUARTER_S
WEEK_QUARTERS = 7 * DAY_QUARTERS
WEEK_S = 7 * DAY_S
WORKDAYS = 5
EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday
SEASON_S = 100 * DAY_S  # clock changes are looked up for this long at a time
SEASON_QUARTERS = SEASON_S // QUARTER_S


def local_seconds(instants: Floats, zone: tzinfo) -> NDArray[np.int64]:
    """Whole seconds since the epoch on the local wall clock."""
    seconds = instants.astype(np.int64)
    if not len(seconds):
        return seconds
    first, last = int(seconds.min()), int(seconds.max())
    since, offsets_s = _offsets_over(first // SEASON_S, last // SEASON_S, zone)
    early, late = since.searchsorted((first, last), "right").tolist()
    if early == late:
        return seconds + offsets_s.item(early - 1)
    local: NDArray[np.int64] = seconds + offsets_s[since.searchsorted(seconds, "right") - 1]
    return local


def week_seconds(instants: Floats, zone: tzinfo) -> NDArray[np.int64]:
    seconds = local_seconds(instants, zone) + EPOCH_WEEKDAY * DAY_S
    return seconds - seconds // WEEK_S * WEEK_S  # NumPy's % takes several times as long


def week_quarter(instants: Floats, zone: tzinfo) -> NDArray[np.int64]:
    return week_seconds(instants, zone) // QUARTER_S


def week_quarters(first: int, end: int, zone: tzinfo) -> NDArray[np.int64]:
    """`week_quarter` for a range of quarter hours, counted from the epoch. Read-only."""
    season = first // SEASON_QUARTERS
    table = _week_quarters(season, max(end // SEASON_QUARTERS, season), zone)
    return table[first - season * SEASON_QUARTERS : end - season * SEASON_QUARTERS]


@lru_cache(maxsize=8)
def _week_quarters(first: int, last: int, zone: tzinfo) -> NDArray[np.int64]:
    """For every quarter hour of these seasons."""
    table = week_quarter(np.arange(first * SEASON_S, (last + 1) * SEASON_S, float(QUARTER_S)), zone)
    table.flags.writeable = False
    return table


@lru_cache(maxsize=32)
def _offsets_over(first: int, last: int, zone: tzinfo) -> tuple[NDArray[np.int64], ...]:
    """For these seasons: the instants from which each offset is in force, and the offsets."""
    rows = [row for season in range(first, last + 1) for row in _offsets(season, zone)]
    return tuple(np.array(rows).T.copy())


@lru_cache(maxsize=256)
def _offsets(season: int, zone: tzinfo) -> list[tuple[int, int]]:
    """Each offset from UTC that is in force in the season, with the instant from which it is."""

    def offset_s(instant: int) -> int:
        return int(
            (datetime.fromtimestamp(instant, zone).utcoffset() or timedelta()).total_seconds()
        )

    start = season * SEASON_S
    offsets = [(start, offset_s(start))]
    for day in range(start, start + SEASON_S, DAY_S):
        if (new := offset_s(day + DAY_S)) != offsets[-1][1]:
            quarters = range(day, day + DAY_S + 1, QUARTER_S)
            offsets.append((next(time for time in quarters if offset_s(time) == new), new))
    return offsets
