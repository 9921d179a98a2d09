"""Our own payload and any plain table: a start, perhaps an end, and a price."""

import re

from controller.errors import InputError
from controller.files.numbers import holds_numbers
from controller.files.table import Column, Table
from controller.files.text import listed
from controller.files.time_ranges import (
    SHOWS_TIME,
    When,
    holds_dates,
    times_named,
    when_from_ends,
    when_of,
)
from controller.files.words import END, START, TIME, other_words, says, vocabulary
from controller.prices import headings
from controller.prices.areas import area_code
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries
from hw.text import quoted

EXAMPLE = "start,price_eur_per_mwh"
SLOT = vocabulary("delivery valid period interval slot", "mtu")
NOT_A_START = vocabulary("publi creat updat modif fetch")


def is_known(heading: str) -> bool:
    return says(heading, START, END, TIME, SLOT) or headings.is_price(heading)


def read(feed: PriceTable) -> PriceSeries:
    return feed.series(_when(feed.table), price_column(feed))


def _when(table: Table) -> When:
    """A start by its name, or else the column of times, whatever it is called."""
    starts, ends = (times_named(table, words, beside=SLOT) for words in (START, END))
    if starts:
        return when_of(table, starts, [column for column in ends if column not in starts])
    others = [column for column in table.columns if column not in ends and _may_be_start(column)]
    if others and all(other_words(column.heading, TIME) for column in others):
        return when_of(table, others, ends)
    return when_from_ends(table, ends)


def _may_be_start(column: Column) -> bool:
    if says(column.heading, NOT_A_START) or headings.may_be_price(column.heading):
        return False
    return column.mostly(SHOWS_TIME.search) and (holds_dates(column) or says(column.heading, SLOT))


def price_column(feed: PriceTable) -> Column:
    columns = _candidates(feed.table)
    by_area = [(area, column) for column in columns if (area := _area_in(column.heading))]
    columns = feed.in_currency(feed.of_area(by_area) if by_area else columns)
    columns = [column for column in columns if column.samples] or columns[:1]
    names = [column.heading for column in columns]
    if len(names) == 1:
        return columns[0]
    likely = headings.likeliest(names)
    chosen = headings.without_tax(likely) or headings.plainest(likely)
    if chosen is None or names.count(chosen) > 1:
        raise InputError(f"several columns hold prices: {listed(likely)}; keep one")
    others = listed(name for name in names if name != chosen)
    feed.table.problems.notes.append(f"took the prices from {quoted(chosen)}, not from {others}")
    return columns[names.index(chosen)]


def _candidates(table: Table) -> list[Column]:
    for test in (headings.is_price, headings.may_be_price):
        if found := [column for column in table.columns if test(column.heading)]:
            return [c for c in found if holds_numbers(c) or not c.samples] or found
    raise table.lacks("price")


def _area_in(heading: str) -> str | None:
    """As in DK1 [EUR/MWh], SE3 Price (EUR) or price_no2."""
    words = re.split(r"[\s_()\[\]]+", heading)
    # Most two-letter codes are also words, so those count only in capitals.
    return next((w for w in words if area_code(w) and (len(w) > 2 or w.isupper())), None)
