"""The rate at which the car leaves or returns, by time of the week and time spent home or away.

It starts from a prior and is corrected in stages, each finer than the last. A stage multiplies the
rate by (seen + prior_weight) / (expected + prior_weight), counting events near that time. With
little data the coarser estimate therefore remains, and no hour's rate ever falls to zero.
"""

from dataclasses import dataclass
from datetime import tzinfo
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.habits.absences import Periods
from controller.local_time import DAY_QUARTERS, WEEK_QUARTERS, WORKDAYS, week_quarter
from controller.time import DAY_S, HOUR_S, QUARTER_S

LASTED_HOURS = np.array([0.5, 1, 2, 3, 4.5, 7, 10, 14, 20, 30, 48])  # edges of the bands
LONGEST_S = 4 * DAY_S  # time past this is a holiday, which says nothing about the routine
LASTED_PRIOR_WEIGHT = 6.0
FACTOR_HALF_LIFE_DAYS = 120

_WORKDAY = np.arange(7) < WORKDAYS
POOLS = {
    "all days": np.ones((7, 7)),
    "like days": np.equal.outer(_WORKDAY, _WORKDAY).astype(float),
    "same day": np.eye(7),
}


class SmoothingStage(NamedTuple):
    pool: str
    width_h: float
    prior_weight: float  # in events
    half_life_days: float


STAGES = [
    SmoothingStage("all days", 2.0, 3.0, 60),
    SmoothingStage("like days", 0.3, 1.5, 45),
    SmoothingStage("same day", 0.5, 5.0, 120),
    SmoothingStage("like days", 1.0, 3.0, 8),
    # A second stage on recent days, so that a new habit counts for more than a one-off.
    SmoothingStage("like days", 0.5, 2.0, 8),
]
LASTED_STAGE = 1  # the factors for the time lasted are fitted after this stage


@dataclass(frozen=True)
class _Quarters:
    """Periods cut into quarter hours."""

    of_week: NDArray[np.int64]
    band: NDArray[np.intp]
    hours: Floats
    period: NDArray[np.intp]
    endings: NDArray[np.intp]  # indexes of those in which a period was seen to end


def fit_hazard(
    periods: Periods, prior: Floats, zone: tzinfo, by_length: bool = True
) -> tuple[Floats, Floats]:
    """The rate an hour for each quarter of the week, and a factor for each band of LASTED_HOURS."""
    rate, lasted = prior, np.ones(len(LASTED_HOURS) + 2)  # the last is for an unknown start
    if not len(periods.start):
        return rate, lasted[:-1]
    quarters = _cut(periods, zone)
    for index, stage in enumerate(STAGES):
        weight = (0.5 ** (periods.age_days / stage.half_life_days))[quarters.period]
        exposed, ended = weight * quarters.hours, weight[quarters.endings]
        hours = np.bincount(quarters.of_week, exposed * lasted[quarters.band], WEEK_QUARTERS)
        seen = np.bincount(quarters.of_week[quarters.endings], ended, WEEK_QUARTERS)
        rate = (
            rate
            * (_near(seen, stage) + stage.prior_weight)
            / (_near(hours * rate, stage) + stage.prior_weight)
        )
        if by_length and index == LASTED_STAGE:
            expected = np.bincount(quarters.band, exposed * rate[quarters.of_week], len(lasted))
            seen = np.bincount(quarters.band[quarters.endings], ended, len(lasted))
            lasted = (seen + LASTED_PRIOR_WEIGHT) / (expected + LASTED_PRIOR_WEIGHT)
    return rate, lasted[:-1]


def rate_factor(periods: Periods, rate: Floats, zone: tzinfo) -> float:
    """How much more rarely these periods end than `rate` expects; 1 if they do not."""
    if not len(periods.start):
        return 1.0
    quarters = _cut(periods, zone)
    weight = (0.5 ** (periods.age_days / FACTOR_HALF_LIFE_DAYS))[quarters.period]
    expected = (weight * quarters.hours) @ rate[quarters.of_week]
    return min(float((weight[quarters.endings].sum() + 1) / (expected + 1)), 1.0)


def _cut(periods: Periods, zone: tzinfo) -> _Quarters:
    end = periods.end.clip(periods.start, periods.start + LONGEST_S)
    first = periods.start // QUARTER_S
    counts = (end // QUARTER_S - first).astype(int) + 1
    period = np.repeat(np.arange(len(counts)), counts)
    lasts = counts.cumsum() - 1
    begins = (np.arange(len(period)) + (first + counts - 1 - lasts)[period]) * QUARTER_S
    start = periods.start[period]
    since, until = np.maximum(begins, start), np.minimum(begins + QUARTER_S, end[period])
    band = LASTED_HOURS.searchsorted(((since + until) / 2 - start) / HOUR_S)
    band[~periods.began[period]] = len(LASTED_HOURS) + 1
    endings = lasts[periods.ended & (end == periods.end)]
    return _Quarters(week_quarter(begins, zone), band, (until - since) / HOUR_S, period, endings)


def _near(counts: Floats | NDArray[np.intp], stage: SmoothingStage) -> Floats:
    """For each quarter of the week, the count on the pooled days at about that time."""
    pooled = (POOLS[stage.pool] @ counts.reshape(7, DAY_QUARTERS)).ravel()
    bell = _bell(stage.width_h)
    reach = len(bell) // 2
    return np.convolve(np.concatenate([pooled[-reach:], pooled, pooled[:reach]]), bell, "valid")


@cache
def _bell(width_h: float) -> Floats:
    reach = int(3 * 4 * width_h) + 1
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / 4 / width_h) ** 2)
