"""Energinet's Elspotprices (hourly) and DayAheadPrices (quarter-hourly), as JSON or CSV."""

from zoneinfo import ZoneInfo

from controller.files.time_ranges import When
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries
from controller.time import HOUR_S, QUARTER_S

TIMES = ("(hour|time)utc", "(hour|time)dk")
PRICE = "(spot|dayahead)price(eur|dkk)"


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find(*TIMES) and feed.table.find(PRICE))


def read(feed: PriceTable) -> PriceSeries:
    start = feed.table.require("HourUTC or TimeUTC", *TIMES)
    return feed.series(
        When(start),
        feed.in_currency(feed.table.matching(PRICE))[0],
        stated="MWh",
        zone=ZoneInfo("Europe/Copenhagen"),
        day_first=True,
        usual_s=HOUR_S if start.key.startswith("hour") else QUARTER_S,
    )
