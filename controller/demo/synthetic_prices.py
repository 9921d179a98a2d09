"""Synthetic day-ahead prices: two daily peaks, a midday dip, and wind that comes and goes."""

import math
import random
from datetime import datetime, tzinfo

from controller.prices.series import PriceSeries
from controller.time import DAY_S, QUARTER_S

BASE_PER_KWH = 0.09
# The local hour, the width in hours and the height of each bump.
BUMPS = ((8, 1.5, 0.06), (18.5, 2, 0.11), (13, 2, -0.025), (3, 2.5, -0.04))


def synthetic_prices(start: float, days: int, zone: tzinfo, seed: int) -> PriceSeries:
    chance, wind, slots = random.Random(seed), 0.0, []
    for instant in range(int(start), int(start) + days * DAY_S, QUARTER_S):
        local = datetime.fromtimestamp(instant, zone)
        hour = local.hour + local.minute / 60
        shape = sum(height * math.exp(-(((hour - at) / width) ** 2)) for at, width, height in BUMPS)
        wind = 0.99 * wind + chance.gauss(0, 0.004)
        price = BASE_PER_KWH + shape * (0.6 if local.weekday() >= 5 else 1) + wind
        slots.append((instant, instant + QUARTER_S, round(price, 5)))
    return PriceSeries.of(slots)
