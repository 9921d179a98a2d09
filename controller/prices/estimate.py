"""Estimates the market price where none has been published.

The estimate is the usual price for the hour, on workdays or at weekends, plus the amount by which
the last known hours differed from their usual price. Those hours best predict tomorrow's wind.
The correction fades over a day or two.
"""

from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.local_time import WORKDAYS, week_seconds
from controller.time import HOUR_S

USUAL_HALF_LIFE_H = 7 * 24
LAST_HALF_LIFE_H = 1.0
FADING_HALF_LIFE_H = 30.0
PRIOR_DAYS = 1.0  # the weight of the mean of all days, beside workdays or weekends alone


def estimate_prices(hours: Floats, prices: Floats, wanted: Floats, zone: tzinfo) -> Floats:
    """From the mean `prices` of the `hours` that start then, which are NaN where unknown.

    It is never below zero: a plan should not pass up free energy in the hope of being paid.
    """
    known = ~np.isnan(prices)
    if not known.any():
        return np.zeros(len(wanted))
    hours, prices = hours[known], prices[known]
    kind, age_h = _kind_of_hour(hours, zone), (hours[-1] - hours) / HOUR_S
    usual = _usual(kind, prices, np.exp2(-age_h / USUAL_HALF_LIFE_H))
    lately = np.exp2(-age_h / LAST_HALF_LIFE_H)
    gap = (prices - usual[kind]) @ lately / lately.sum()
    fading = np.exp2(-np.abs(wanted - hours[-1]) / HOUR_S / FADING_HALF_LIFE_H)
    estimate: Floats = usual[_kind_of_hour(wanted, zone)] + gap * fading
    return estimate.clip(min=0)


def _kind_of_hour(instants: Floats, zone: tzinfo) -> NDArray[np.int64]:
    """The hour of the local day, plus 24 at the weekend."""
    hour = week_seconds(instants, zone) // HOUR_S
    return hour % 24 + 24 * (hour >= 24 * WORKDAYS)


def _usual(kind: NDArray[np.int64], prices: Floats, weights: Floats) -> Floats:
    """An hour of the day that was never seen takes the mean of those that were."""
    count = np.bincount(kind, weights, 48).reshape(2, 24)
    total = np.bincount(kind, weights * prices, 48).reshape(2, 24)
    any_day = np.full(24, prices.mean())
    np.divide(total.sum(axis=0), count.sum(axis=0), out=any_day, where=count.any(axis=0))
    usual: Floats = (total + PRIOR_DAYS * any_day) / (count + PRIOR_DAYS)
    return usual.ravel()
