"""aWATTar's market data: milliseconds since the epoch, and euros per MWh."""

from controller.files.spans import END, START, find_when
from controller.prices.feed import Feed
from controller.prices.series import PriceSeries


def recognises(feed: Feed) -> bool:
    return bool(feed.table.find("marketprice") and feed.table.find("starttimestamp"))


def read(feed: Feed) -> PriceSeries:
    price = feed.table.require("marketprice", "marketprice")
    return feed.series(find_when(feed.table, START, END), price, stated="EUR/MWh")
