"""Amber Electric: cents from its API, and dollars from Home Assistant's forecast sensor."""

from controller.files.time_ranges import find_when
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find("perkwh") and feed.table.find("spotperkwh"))


def read(feed: PriceTable) -> PriceSeries:
    if channel := feed.table.find("channeltype"):
        feed = feed.of_one(channel, "general")
    price = feed.table.require("per_kwh", "perkwh")
    unit = "AUD cents/kWh" if price.heading == "perKwh" else "$/kWh"
    return feed.series(find_when(feed.table, "starttime", "endtime"), price, stated=unit)
