"""Reads prices from a message or a file, in whichever format they are."""

import logging
import time
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.files.csv_input import read_table
from controller.files.json_input import PackedList, load_json, table_of
from controller.files.text import naming
from controller.prices import openadr
from controller.prices.price_table import PriceFormat, PriceTable
from controller.prices.providers import (
    amber,
    awattar,
    elering,
    energi_data_service,
    entsoe_csv,
    entsoe_xml,
    evcc,
    home_assistant,
    nord_pool,
    octopus,
    plain,
    pse,
    smard,
    tibber,
)
from controller.prices.series import PriceSeries
from controller.prices.wrappers import find_prices
from hw.text import MIB, check_size, pieces, read_bytes

__all__ = ["PriceFormat", "parse_prices", "read_prices"]

log = logging.getLogger(__name__)

LIMIT_BYTES = 32 * MIB
PROVIDERS = (
    amber,
    awattar,
    elering,
    energi_data_service,
    entsoe_csv,
    home_assistant,
    nord_pool,
    octopus,
    pse,
    smard,
    tibber,
    evcc,  # last, as others use its names too
)


def parse_prices(data: bytes, expected: PriceFormat, now: float | None = None) -> PriceSeries:
    """Empty if the feed has no prices yet, as for tomorrow before noon. Raises only InputError.

    `now` places an OpenADR event that starts at once, and ends a price that has no end.
    Rows that were left out are logged as a warning.
    """
    check_size(len(data), LIMIT_BYTES)
    now = time.time() if now is None else now
    opening = next(filter(None, map(str.lstrip, pieces(data))), "")[:2]
    if opening.startswith("<"):
        return entsoe_xml.read(data, expected)
    if not opening.startswith(("{", "[", "//", "/*")):
        return _read_feed(
            PriceTable(read_table(data, plain.is_known, plain.EXAMPLE), expected, now)
        )
    document = load_json(data)
    if openadr.is_event(document):
        return _read_event(document, now, expected)
    notes: list[str] = []
    found = find_prices(document, expected.area, notes)
    table = table_of(found.records)
    if not table.columns:
        return PriceSeries.of([])
    table.problems.notes += notes
    feed = PriceTable(table, expected, now, found.name, found.envelope)
    del document, found  # frees a large document before its table is read
    return _read_feed(feed)


def read_prices(path: Path, expected: PriceFormat, now: float | None = None) -> PriceSeries:
    """Unlike a message, a file must hold at least one price."""
    with naming(path):
        series = parse_prices(read_bytes(path, LIMIT_BYTES), expected, now)
        if not len(series):
            raise InputError("there is not one price in it")
        return series


def _read_feed(feed: PriceTable) -> PriceSeries:
    feed = feed.in_area()
    if not any(column.samples for column in feed.table.columns):
        feed.table.problems.warnings(good_rows=0)
        return PriceSeries.of([])
    provider = next((each for each in PROVIDERS if each.recognises(feed)), plain)
    series: PriceSeries = provider.read(feed)
    for warning in feed.table.problems.warnings(good_rows=len(series)):
        log.warning("prices: %s", warning)
    return series


def _read_event(document: dict[str, Any], now: float, expected: PriceFormat) -> PriceSeries:
    if any(isinstance(value, PackedList) for value in document.values()):
        raise InputError("this OpenADR event is too large; send it as several")
    series = openadr.event_prices(document, now, expected)
    if not len(series):
        raise InputError("this OpenADR event has no PRICE; limits belong on grid/command")
    return series
