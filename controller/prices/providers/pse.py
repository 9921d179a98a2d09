"""The Polish market price from PSE, in złoty per MWh. Each time is the end of its quarter hour."""

from zoneinfo import ZoneInfo

from controller.files.time_ranges import When
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries
from controller.time import QUARTER_S

TIMES = ("dtimeutc", "dtime", "udtczas")


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find(*TIMES) and feed.table.find("rcepln"))


def read(feed: PriceTable) -> PriceSeries:
    ends = feed.table.require("dtime", *TIMES)
    return feed.series(
        When(ends, marks_end=True),
        feed.table.require("rce_pln", "rcepln"),
        defined="MWh",
        zone=ZoneInfo("Europe/Warsaw"),
        usual_s=QUARTER_S,
    )
