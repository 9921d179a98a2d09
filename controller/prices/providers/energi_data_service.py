"""Energinet's Elspotprices (hourly) and DayAheadPrices (quarter-hourly), as JSON or CSV."""

from zoneinfo import ZoneInfo

from controller.files.spans import When
from controller.instants import HOUR_S, QUARTER_S
from controller.prices.feed import Feed
from controller.prices.series import PriceSeries

TIMES = ("(hour|time)utc", "(hour|time)dk")
PRICE = "(spot|dayahead)price(eur|dkk)"


def recognises(feed: Feed) -> bool:
    return bool(feed.table.find(*TIMES) and feed.table.find(PRICE))


def read(feed: Feed) -> PriceSeries:
    start = feed.table.require("HourUTC or TimeUTC", *TIMES)
    return feed.series(
        When(start),
        feed.in_currency(feed.table.matching(PRICE))[0],
        stated="MWh",
        zone=ZoneInfo("Europe/Copenhagen"),
        day_first=True,
        usual_s=HOUR_S if start.key.startswith("hour") else QUARTER_S,
    )
