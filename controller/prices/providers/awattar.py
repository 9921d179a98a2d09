"""aWATTar's market data: milliseconds since the epoch, and euros per MWh."""

from controller.files.time_ranges import find_when
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find("marketprice") and feed.table.find("starttimestamp"))


def read(feed: PriceTable) -> PriceSeries:
    price = feed.table.require("marketprice", "marketprice")
    return feed.series(
        find_when(feed.table, "starttimestamp", "endtimestamp"), price, stated="EUR/MWh"
    )
