"""SMARD's wholesale prices, in German or English: a column an area, in German local time."""

import re
from zoneinfo import ZoneInfo

from controller.files.table import Column
from controller.files.time_ranges import times_named, when_of
from controller.files.words import END, START, tidy
from controller.prices.areas import area_code
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries

BRACKET = re.compile(r"[\[\uff3b]")


def recognises(feed: PriceTable) -> bool:
    names = [name for name, _ in _areas(feed)]
    has_its_times = feed.table.find("datumvon|anfang|startdate|uhrzeit|timeofday")
    return bool(has_its_times) and any(map(area_code, names))


def read(feed: PriceTable) -> PriceSeries:
    return feed.series(
        when_of(feed.table, times_named(feed.table, START), times_named(feed.table, END)),
        feed.of_area(_areas(feed))[0],
        stated="EUR/MWh",
        zone=ZoneInfo("Europe/Berlin"),
    )


def _areas(feed: PriceTable) -> list[tuple[str, Column]]:
    """As in "Dänemark 1 [€/MWh] Originalauflösungen". A code page may have lost the euro sign."""
    return [
        (BRACKET.split(column.heading)[0].strip(), column)
        for column in feed.table.columns
        if re.search(r"\[(euro?|[^a-z]{1,3})/mwh\]", tidy(column.heading))
    ]
