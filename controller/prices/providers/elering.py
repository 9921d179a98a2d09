"""Elering's prices for Estonia, Latvia, Lithuania and Finland, in euros per MWh."""

from controller.files.time_ranges import When
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries


def recognises(feed: PriceTable) -> bool:
    keys = {column.key for column in feed.table.columns}
    return feed.name in ("ee", "fi", "lv", "lt") and keys == {"timestamp", "price"}


def read(feed: PriceTable) -> PriceSeries:
    start, price = (feed.table.require(key, key) for key in ("timestamp", "price"))
    return feed.series(When(start), price, stated="EUR/MWh")
