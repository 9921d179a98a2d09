"""Estimates the market price where none has been published.

The estimate is the usual price for the hour, on workdays or at weekends, plus the amount by which
the last known hours differed from their usual price. Those hours best predict tomorrow's wind.
The correction fades over a day or two.
"""

from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats, mean
from controller.local_time import WORKDAYS, week_quarter_of_sorted
from controller.time import HOUR_S

USUAL_HALF_LIFE_H = 7 * 24
LAST_HALF_LIFE_H = 1.0
FADING_HALF_LIFE_H = 30.0
PRIOR_DAYS = 1.0  # the weight of the mean of all days, beside workdays or weekends alone
# For each quarter of the week: the hour of the local day, plus 24 at the weekend.
KINDS = np.concatenate([np.arange(24) + 24 * (day >= WORKDAYS) for day in range(7)]).repeat(4)


def estimate_prices(hours: Floats, prices: Floats, wanted: Floats, zone: tzinfo) -> Floats:
    """From the mean `prices` of the `hours` that start then, which are NaN where unknown.

    It is never below zero: a plan should not pass up free energy in the hope of being paid.
    """
    known = ~np.isnan(prices)
    hours, prices = hours[known], prices[known]
    if not len(hours):
        return np.zeros(len(wanted))
    kind, last = KINDS[week_quarter_of_sorted(hours, zone)], hours.item(-1)
    usual = _usual(kind, prices, _faded(last - hours, USUAL_HALF_LIFE_H))
    lately = _faded(last - hours, LAST_HALF_LIFE_H)
    gap = mean((prices - usual[kind]) * lately) / mean(lately)
    estimate: Floats = usual[KINDS[week_quarter_of_sorted(wanted, zone)]]
    estimate += gap * _faded(np.abs(wanted - last), FADING_HALF_LIFE_H)
    return np.maximum(estimate, 0.0)


def _faded(apart_s: Floats, half_life_h: float) -> Floats:
    return np.exp2(apart_s / (-half_life_h * HOUR_S))


def _usual(kind: NDArray[np.int64], prices: Floats, weights: Floats) -> Floats:
    """An hour of the day that was never seen takes the mean of those that were."""
    count = np.bincount(kind, weights, 48).reshape(2, 24)
    total = np.bincount(kind, weights * prices, 48).reshape(2, 24)
    seen, summed = count[0] + count[1], total[0] + total[1]
    if np.count_nonzero(seen) < 24:
        summed[seen == 0], seen[seen == 0] = mean(prices), 1
    any_day = summed / seen
    usual: Floats = (total + PRIOR_DAYS * any_day) / (count + PRIOR_DAYS)
    return usual.ravel()
