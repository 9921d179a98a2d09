"""Nord Pool's data portal, and Home Assistant's own Nord Pool action. Both are per MWh."""

from controller.files.time_ranges import find_when
from controller.prices.areas import area_code
from controller.prices.price_table import PriceTable
from controller.prices.providers import plain
from controller.prices.series import PriceSeries

START, END = "deliverystart(cet|utc)?", "deliveryend(cet|utc)?"


def recognises(feed: PriceTable) -> bool:
    return bool(feed.table.find(START)) or _is_action(feed)


def _is_action(feed: PriceTable) -> bool:
    """As in {"SE3": [{start, end, price}]}."""
    keys = {column.key for column in feed.table.columns}
    return bool(area_code(feed.name)) and keys == {"start", "end", "price"}


def read(feed: PriceTable) -> PriceSeries:
    if _is_action(feed):
        price = feed.table.require("price", "price")
        unit = "" if feed.envelope.get("unit") else "MWh"
        return feed.series(find_when(feed.table, "start", "end"), price, stated=unit)
    per_area = [(c.heading.partition(" ")[2], c) for c in feed.table.matching("entryperarea.+")]
    price = feed.of_area(per_area)[0] if per_area else plain.price_column(feed)
    when = find_when(feed.table, START, END)
    return feed.series(when, price, stated="MWh" if per_area else "", defined="MWh", day_first=True)
