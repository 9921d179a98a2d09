"""The CSV export of ENTSO-E's Transparency Platform, in its old and its new layout."""

from functools import reduce

from controller.files.table import Table
from controller.files.time_ranges import find_when
from controller.prices.areas import names_of_area
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries

PRICE = "dayaheadprice.*"
MAX_AUCTIONS = 5


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find("mtu.*"))


def read(feed: PriceTable) -> PriceSeries:
    in_headings = [c.heading for c in feed.table.columns if c.heading.upper().startswith("BZN|")]
    names_of_area(in_headings, feed.expected.area)
    sequence = feed.table.find("sequence")
    if sequence is None:
        return _auction(feed)
    # Germany and Austria have a second auction, which only fills in where the first has no price.
    names = set()
    for row, cell in enumerate(sequence.cells):
        names.add(cell.lower())
        if len(names) > MAX_AUCTIONS:
            raise sequence.error(row, f"is one of more than {MAX_AUCTIONS} sequences")
    auctions = [
        _auction(feed.where([cell.lower() == name for cell in sequence.cells]))
        for name in sorted(names, reverse=True)
    ]
    return reduce(PriceSeries.merged, auctions)


def _auction(feed: PriceTable) -> PriceSeries:
    when = find_when(Table(feed.table.matching("mtu.*")), "mtu.*", "")
    return feed.series(when, feed.table.require("Day-ahead Price", PRICE), day_first=True)
