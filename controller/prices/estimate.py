"""Estimates the market price beyond what has been published."""

from datetime import tzinfo

import numpy as np

from controller.instants import DAY_S, HOUR_S
from controller.prices.series import Floats, PriceSeries
from controller.prices.tariff import _wall_time as wall_time


def estimate_prices(known: PriceSeries, instants: Floats, zone: tzinfo) -> Floats:
    hours = np.arange(known.start[0] // HOUR_S, -(-known.end[-1] // HOUR_S) + 1) * HOUR_S
    price = known.mean_over(hours)
    seen = ~np.isnan(price)
    hour = (wall_time(hours[:-1], zone)[seen] % DAY_S // HOUR_S).astype(int)
    count = np.bincount(hour, minlength=24)
    day = np.where(count, np.bincount(hour, price[seen], 24) / count.clip(1), price[seen].mean())
    return day[(wall_time(instants, zone) % DAY_S // HOUR_S).astype(int)]
