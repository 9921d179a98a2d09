"""Estimates the market price where none has been published.

The estimate is the usual price for the hour, on workdays or at weekends, plus the amount by which
the last known hours differed from their usual price. Those hours best predict tomorrow's wind.
The correction fades over a day or two.
"""

import math
from datetime import tzinfo
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Flags, Floats, mean
from controller.local_time import WORKDAYS, week_quarter, week_quarters
from controller.time import DAY_S, HOUR_S, QUARTER_S

USUAL_HALF_LIFE_H = 7 * 24
LAST_HALF_LIFE_H = 1.0
FADING_HALF_LIFE_H = 30.0
FURTHEST_S = 40 * DAY_S  # more than a forecast reaches beyond the last price that it uses
PRIOR_DAYS = 1.0  # the weight of the mean of all days, beside workdays or weekends alone
# For each quarter of the week: the hour of the local day, plus 24 at the weekend.
KINDS = np.concatenate([np.arange(24) + 24 * (day >= WORKDAYS) for day in range(7)]).repeat(4)
OTHER_DAYS = (np.arange(48) + 24) % 48  # the same hour on the other kind of day


class PriceEstimate(NamedTuple):
    """It is never below zero: a plan should not pass up free energy in the hope of being paid."""

    usual: Floats  # for each of the KINDS
    gap: float
    last_hour: float  # the start of the last one that is known
    zone: tzinfo

    def at(self, instants: Floats) -> Floats:
        fading = _faded(np.abs(instants - self.last_hour), FADING_HALF_LIFE_H)
        return self._of(week_quarter(instants, self.zone), fading)

    def for_quarters(self, first: int, end: int) -> Floats:
        """A quicker `at` for quarter hours after the last known hour, counted from the epoch."""
        last = int(self.last_hour) // QUARTER_S
        return self._of(week_quarters(first, end, self.zone), _fading()[first - last : end - last])

    def _of(self, of_week: NDArray[np.int64], fading: Floats) -> Floats:
        prices: Floats = self.usual[KINDS[of_week]] + self.gap * fading
        return np.maximum(prices, 0.0)


def estimate_prices(first_hour: float, prices: Floats, zone: tzinfo) -> PriceEstimate:
    """From the mean `prices` of the hours from `first_hour` on, which are NaN where unknown."""
    known = None
    if math.isnan(prices.dot(prices)):
        known = np.trim_zeros(~np.isnan(prices), "b")
        prices = np.where(known, prices[: len(known)], 0)
    if not len(prices):
        return PriceEstimate(np.zeros(48), 0.0, first_hour, zone)
    first = int(first_hour) // QUARTER_S
    kind = KINDS[week_quarters(first, first + 4 * len(prices), zone)[::4]]
    weights, lately = _weights(len(prices))
    if known is not None:
        weights, lately = weights * known, lately * known
        lately /= lately.sum()
    usual = _usual(kind, prices, weights, known)
    gap = float((prices - usual[kind]).dot(lately))
    return PriceEstimate(usual, gap, first_hour + (len(prices) - 1) * HOUR_S, zone)


@cache
def _fading() -> Floats:
    return _faded(np.arange(0.0, FURTHEST_S, QUARTER_S), FADING_HALF_LIFE_H)


def _faded(apart_s: Floats, half_life_h: float) -> Floats:
    return np.exp2(apart_s / (-half_life_h * HOUR_S))


@lru_cache(maxsize=64)
def _weights(hours: int) -> tuple[Floats, Floats]:
    """Of so many hours up to the last known one: in the usual price, and in the correction."""
    ago_s = np.arange(hours - 1.0, -1, -1) * HOUR_S
    lately = _faded(ago_s, LAST_HALF_LIFE_H)
    return _faded(ago_s, USUAL_HALF_LIFE_H), lately / lately.sum()


def _usual(kind: NDArray[np.int64], prices: Floats, weights: Floats, known: Flags | None) -> Floats:
    """An hour of the day that was never seen takes the mean of those that were."""
    count, total = np.bincount(kind, weights, 48), np.bincount(kind, weights * prices, 48)
    seen, summed = count + count[OTHER_DAYS], total + total[OTHER_DAYS]
    if np.count_nonzero(seen) < 48:
        summed[seen == 0], seen[seen == 0] = mean(prices if known is None else prices[known]), 1
    usual: Floats = (total + PRIOR_DAYS * summed / seen) / (count + PRIOR_DAYS)
    return usual
