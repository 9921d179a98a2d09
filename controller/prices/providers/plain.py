"""Our own payload and any plain table: a start, perhaps an end, and a price."""

import re

from controller.errors import InputError
from controller.files.table import Column
from controller.files.text import listed
from controller.files.time_ranges import END, MOMENT, START, find_when
from controller.prices.areas import area_code
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries
from controller.prices.units import unit_in

EXAMPLE = "start,price_eur_per_mwh"
PRICE = "(?!price(area|unit|level)).*(price|preis|pris|prijs).*|value|rate|cost"
HEADINGS = (
    f"(delivery|valid)?({START}|{END})|{MOMENT}|mtu|{PRICE}"  # by which a CSV header is found
)


def read(feed: PriceTable) -> PriceSeries:
    return feed.series(find_when(feed.table, START, END), price_column(feed))


def price_column(feed: PriceTable) -> Column:
    columns = [column for column in feed.table.columns if _holds_prices(column)]
    if not columns:
        raise feed.table.lacks("price")
    by_area = [(area, column) for column in columns if (area := _area_in(column.heading))]
    columns = feed.in_currency(feed.of_area(by_area) if by_area else columns)
    columns = [column for column in columns if column.sample] or columns[:1]
    if len(columns) > 1:
        headings = listed(column.heading for column in columns)
        raise InputError(f"several columns hold prices: {headings}; keep one")
    return columns[0]


def _holds_prices(column: Column) -> bool:
    if re.fullmatch(PRICE, column.key) or area_code(column.key):
        return True
    unit = unit_in(column.heading)
    return unit.names_money and unit.kwh is not None


def _area_in(heading: str) -> str | None:
    """As in DK1 [EUR/MWh], SE3 Price (EUR) or price_no2."""
    words = re.split(r"[\s_()\[\]]+", heading)
    # Most two-letter codes are also words, so those count only in capitals.
    return next((w for w in words if area_code(w) and (len(w) > 2 or w.isupper())), None)
