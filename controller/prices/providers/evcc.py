"""evcc's rates, in the site's currency per kWh. Home Assistant's nordpool list looks the same."""

import numpy as np

from controller.errors import InputError
from controller.files.table import Column
from controller.files.time_ranges import find_when
from controller.prices.price_table import PriceTable
from controller.prices.scale_check import ROUGHLY_PER_EURO
from controller.prices.series import PriceSeries

TYPICAL_EUR_PER_KWH, SPIKE_EUR_PER_KWH = 1, 20  # no price for a kWh is above these


def recognises(feed: PriceTable) -> bool:
    is_json = feed.table.problems.place_name == "entry"
    keys = {column.key for column in feed.table.columns}
    has_fields = {"start", "end"} <= keys and not keys.isdisjoint({"value", "price"})
    return is_json and has_fields and feed.name in ("", "rates", "grid")


def read(feed: PriceTable) -> PriceSeries:
    price = feed.table.require("value", "value", "price")
    when = find_when(feed.table, "start", "end")
    series = feed.series(when, price, defined="kWh")
    if price.heading == "price" and not feed.name and not feed.names_unit(price):
        _check_is_not_per_mwh(feed, series, when.start)
    return series


def _check_is_not_per_mwh(feed: PriceTable, series: PriceSeries, start: Column) -> None:
    """The list from Home Assistant's Nord Pool action has the same keys, and times in UTC."""
    currency = feed.expected.currency
    fix = f'set unit under [prices] to "{currency}/MWh" or "{currency}/kWh"'
    size = np.abs(series.per_kwh) / ROUGHLY_PER_EURO.get(currency, np.inf)
    if len(size) and (np.median(size) > TYPICAL_EUR_PER_KWH or size.max() > SPIKE_EUR_PER_KWH):
        raise InputError(f"this list may be per MWh, from Nord Pool, or per kWh, from evcc; {fix}")
    if start.mostly(lambda cell: cell.endswith("+00:00")):
        feed.table.problems.notes.append(f"these prices name no unit and are read per kWh; {fix}")
