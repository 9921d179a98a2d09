"""Estimates the market price where none has been published.

The estimate is the usual price for the hour, on workdays or at weekends, plus the amount by which
the last known hours differed from their usual price. Those hours best predict tomorrow's wind.
The correction fades over a day or two.
"""

from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats, mean
from controller.local_time import WORKDAYS, week_seconds
from controller.time import HOUR_S

USUAL_HALF_LIFE_H = 7 * 24
LAST_HALF_LIFE_H = 1.0
FADING_HALF_LIFE_H = 30.0
PRIOR_DAYS = 1.0  # the weight of the mean of all days, beside workdays or weekends alone
# For each hour of the week: the hour of the local day, plus 24 at the weekend.
KINDS = np.concatenate([np.arange(24) + 24 * (day >= WORKDAYS) for day in range(7)])


def estimate_prices(hours: Floats, prices: Floats, wanted: Floats, zone: tzinfo) -> Floats:
    """From the mean `prices` of the `hours` that start then, which are NaN where unknown.

    It is never below zero: a plan should not pass up free energy in the hope of being paid.
    """
    known = ~np.isnan(prices)
    hours, prices = hours[known], prices[known]
    if not len(hours):
        return np.zeros(len(wanted))
    instants = np.concatenate([hours, wanted])
    kinds = KINDS[week_seconds(instants, zone) // HOUR_S]
    apart_h = np.abs(instants - hours[-1]) / HOUR_S
    kind, age_h, ahead_h = kinds[: len(hours)], apart_h[: len(hours)], apart_h[len(hours) :]
    usual = _usual(kind, prices, np.exp2(age_h / -USUAL_HALF_LIFE_H))
    lately = np.exp2(age_h / -LAST_HALF_LIFE_H)
    gap = (prices - usual[kind]) @ lately / lately.sum()
    estimate: Floats = usual[kinds[len(hours) :]] + gap * np.exp2(ahead_h / -FADING_HALF_LIFE_H)
    return np.maximum(estimate, 0.0)


def _usual(kind: NDArray[np.int64], prices: Floats, weights: Floats) -> Floats:
    """An hour of the day that was never seen takes the mean of those that were."""
    count = np.bincount(kind, weights, 48).reshape(2, 24)
    total = np.bincount(kind, weights * prices, 48).reshape(2, 24)
    any_day, seen = np.full(24, mean(prices)), count[0] + count[1]
    np.divide(total[0] + total[1], seen, out=any_day, where=seen > 0)
    usual: Floats = (total + PRIOR_DAYS * any_day) / (count + PRIOR_DAYS)
    return usual.ravel()
