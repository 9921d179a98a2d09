"""evcc's rates, in the site's currency per kWh. Home Assistant's nordpool list looks the same."""

from typing import Any

from controller.files.time_ranges import find_when
from controller.prices.price_table import PriceTable
from controller.prices.series import PriceSeries

FIELDS = ("start", "end", "value")


def named(records: list[Any]) -> list[Any]:
    """Newer versions send each rate as a triple."""
    return [
        dict(zip(FIELDS, record, strict=True))
        if isinstance(record, list) and len(record) == len(FIELDS)
        else record
        for record in records
    ]


def recognises(feed: PriceTable) -> bool:
    is_json = feed.table.columns[0].place_name == "entry"
    is_wrapped_by_others = bool(feed.envelope) and "rates" not in feed.envelope
    keys = {column.key for column in feed.table.columns}
    has_fields = {"start", "end"} <= keys and not keys.isdisjoint({"value", "price"})
    return is_json and has_fields and not is_wrapped_by_others


def read(feed: PriceTable) -> PriceSeries:
    price = feed.table.require("value", "value", "price")
    return feed.series(find_when(feed.table, "start", "end"), price, defined="kWh")
