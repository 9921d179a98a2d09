"""Publishes the demo's prices as a day-ahead feed does: today's at once, tomorrow's at 13:00."""

import json

from controller.config import Config
from controller.prices.series import PriceSeries
from controller.time import iso, next_time

PUBLISHED_AT = "13:00"


def price_message(series: PriceSeries, currency: str) -> str:
    slots = [{"start": iso(start), "end": iso(end), "price": price} for start, end, price in series]
    return json.dumps({"unit": f"{currency}/kWh", "slots": slots})


class PricePublisher:
    def __init__(self, prices: PriceSeries, config: Config) -> None:
        self._prices, self._zone = prices, config.zone
        self._next = 0.0

    def news(self, now: float) -> PriceSeries | None:
        """The prices that are due to be published now, if any."""
        if now < self._next:
            return None
        self._next = next_time(PUBLISHED_AT, now, self._zone)
        series = self._prices.between(now, next_time("00:00", self._next, self._zone))
        return series if len(series) else None
