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
from controller.local_time import DAY_QUARTERS, WEEK_QUARTERS, WORKDAYS, week_quarters
from controller.time import DAY_S, HOUR_S, QUARTER_S

LASTED_HOURS = np.array([0.5, 1, 2, 3, 4.5, 7, 10, 14, 20, 30, 48])  # edges of the bands
BAND_EDGES_S = np.append(LASTED_HOURS * HOUR_S, 1e12)  # an unknown start lies beyond the last
LONGEST_S = 4 * DAY_S  # time past this is a holiday, which says nothing about the routine
LASTED_PRIOR_WEIGHT = 6.0
FACTOR_HALF_LIFE_DAYS = 120
BLOCK_QUARTERS = 24

_WORKDAY = np.arange(7) < WORKDAYS
POOLS = {  # for the days of two weeks in a row: one of events seen, and one of those expected
    "all days": np.kron(np.eye(2), np.ones((7, 7))),
    "like days": np.kron(np.eye(2), np.equal.outer(_WORKDAY, _WORKDAY)),
    "same day": np.eye(14),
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
    band: NDArray[np.intp]  # empty unless it was asked for
    hours: Floats
    counts: NDArray[np.int64]  # how many each period has
    endings: NDArray[np.int64]  # indexes of those in which a period was seen to end

    def weights(self, periods: Periods, half_life_days: float) -> Floats:
        return np.exp2(periods.age_days / -half_life_days).repeat(self.counts)


def fit_hazard(
    periods: Periods, prior: Floats, zone: tzinfo, by_length: bool = True
) -> tuple[Floats, Floats]:
    """The rate an hour for each quarter of the week, and a factor for each band of LASTED_HOURS."""
    rate, lasted = prior, np.ones(len(LASTED_HOURS) + 2)  # the last is for an unknown start
    if not len(periods.start):
        return rate, lasted[:-1]
    quarters = _cut(periods, zone, by_length)
    hours, ended_at, counted_for = quarters.hours, quarters.of_week[quarters.endings], None
    for index, stage in enumerate(STAGES):
        if stage.half_life_days != counted_for:
            counted_for = stage.half_life_days
            exposed = quarters.weights(periods, counted_for)
            ended = exposed[quarters.endings]
            exposed *= hours
            exposure = np.bincount(quarters.of_week, exposed, WEEK_QUARTERS)
            seen = np.bincount(ended_at, ended, WEEK_QUARTERS)
        near = _near(np.array([seen, exposure * rate]), stage) + stage.prior_weight
        rate = rate * near[0] / near[1]
        if by_length and index == LASTED_STAGE:
            exposed *= rate.take(quarters.of_week)
            expected = np.bincount(quarters.band, exposed, len(lasted))
            in_band = np.bincount(quarters.band[quarters.endings], ended, len(lasted))
            lasted = (in_band + LASTED_PRIOR_WEIGHT) / (expected + LASTED_PRIOR_WEIGHT)
            hours *= lasted.take(quarters.band)
            counted_for = None
    return rate, lasted[:-1]


def rate_factor(periods: Periods, rate: Floats, zone: tzinfo) -> float:
    """How much more rarely these periods end than `rate` expects; 1 if they do not."""
    if not len(periods.start):
        return 1.0
    quarters = _cut(periods, zone, by_length=False)
    weight = quarters.weights(periods, FACTOR_HALF_LIFE_DAYS)
    expected = (weight * quarters.hours) @ rate[quarters.of_week]
    return min(float((weight[quarters.endings].sum() + 1) / (expected + 1)), 1.0)


def _cut(periods: Periods, zone: tzinfo, by_length: bool) -> _Quarters:
    start = periods.start
    end = np.minimum(np.maximum(periods.end, start), start + LONGEST_S)
    first, last = (start // QUARTER_S).astype(np.int64), (end // QUARTER_S).astype(np.int64)
    counts = last - first + 1
    lasts = counts.cumsum() - 1
    firsts = lasts - counts + 1
    earliest = int(first.min())
    quarter = (first - earliest - firsts).repeat(counts)
    quarter += np.arange(len(quarter))  # counted from the earliest
    of_week = week_quarters(earliest, int(last.max()) + 1, zone).take(quarter)
    # Only the first and the last quarter of a period can be cut short.
    first_s, last_s = np.minimum((first + 1) * QUARTER_S, end) - start, end - last * QUARTER_S
    hours = np.full(len(quarter), QUARTER_S / HOUR_S)
    hours[lasts], hours[firsts] = last_s / HOUR_S, first_s / HOUR_S
    band = np.zeros(0, np.intp)
    if by_length:
        since = np.where(periods.began, start - (earliest + 0.5) * QUARTER_S, -np.inf)
        lasted_s = quarter * float(QUARTER_S)
        lasted_s -= since.repeat(counts)  # to the middle of each
        lasted_s[lasts] -= (QUARTER_S - last_s) / 2
        band = BAND_EDGES_S.searchsorted(lasted_s)
    endings = lasts[periods.ended & (end == periods.end)]
    return _Quarters(of_week, band, hours, counts, endings)


def _near(counts: Floats, stage: SmoothingStage) -> Floats:
    """For both rows, and each quarter of the week: the count on the pooled days at about then."""
    around, bells = _smoothing(stage.width_h)
    pooled = POOLS[stage.pool].dot(counts.reshape(-1, DAY_QUARTERS)).reshape(counts.shape)
    smoothed: Floats = pooled.take(around, axis=1).reshape(-1, len(bells)).dot(bells)
    return smoothed.reshape(counts.shape)


@cache
def _smoothing(width_h: float) -> tuple[NDArray[np.int64], Floats]:
    """A convolution as a product of matrices, which is quicker.

    The week is cut into blocks. These are the quarters within reach of each block, and the weight
    of each of them for each quarter of the block.
    """
    reach = int(3 * 4 * width_h) + 1
    near = np.arange(-reach, BLOCK_QUARTERS + reach)
    apart = near[:, None] - np.arange(BLOCK_QUARTERS)
    bells = np.exp(-0.5 * (apart / 4 / width_h) ** 2) * (np.abs(apart) <= reach)
    return (np.arange(0, WEEK_QUARTERS, BLOCK_QUARTERS)[:, None] + near) % WEEK_QUARTERS, bells
