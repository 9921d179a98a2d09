"""Reads prices from a message or a file, in whichever format they are."""

import time
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.files.csv_input import read_table
from controller.files.json_input import parse_json, table_of
from controller.files.text import listed, naming
from controller.prices import openadr
from controller.prices.price_table import PriceFormat, PriceTable
from controller.prices.providers import (
    awattar,
    energi_data_service,
    entsoe_csv,
    entsoe_xml,
    evcc,
    home_assistant,
    nord_pool,
    octopus,
    plain,
    smard,
    tibber,
)
from controller.prices.series import PriceSeries
from hw.text import MIB, check_size, decode, read_bytes

__all__ = ["PriceFormat", "parse_prices", "read_prices"]

LIMIT_BYTES = 32 * MIB
PROVIDERS = (
    awattar,
    energi_data_service,
    entsoe_csv,
    home_assistant,
    nord_pool,
    octopus,
    smard,
    tibber,
    evcc,  # last, as others use its names too
)
WRAPPERS = ("attributes", "result", "data", "viewer", "home", "currentSubscription", "priceInfo")
LISTS = (
    ("slots",),
    ("raw_today", "raw_tomorrow"),
    ("today", "tomorrow"),
    *((key,) for key in ("multiAreaEntries", "records", "results", "rates", "data", "prices")),
)


def parse_prices(data: bytes, expected: PriceFormat, now: float | None = None) -> PriceSeries:
    """Empty if the feed has no prices yet, as for tomorrow before noon. Raises only InputError.

    `now` places an OpenADR event that starts at once.
    """
    check_size(data, LIMIT_BYTES)
    text = decode(data)
    opening = text.lstrip()[:1]
    if opening == "<":
        return entsoe_xml.read(text.lstrip(), expected)
    if opening not in ("{", "[") and not text.startswith(("//", "/*")):
        return _read_feed(PriceTable(read_table(text, plain.HEADINGS, plain.EXAMPLE), expected))
    document = parse_json(text)
    if openadr.is_event(document):
        return _read_event(document, time.time() if now is None else now, expected)
    records, envelope = _unwrap(document, expected.area)
    if not records:
        return PriceSeries.of([])
    return _read_feed(PriceTable(table_of(evcc.named(records)), expected, envelope))


def read_prices(path: Path, expected: PriceFormat, now: float | None = None) -> PriceSeries:
    """Unlike a message, a file must hold at least one price."""
    with naming(path):
        series = parse_prices(read_bytes(path, LIMIT_BYTES), expected, now)
        if not len(series):
            raise InputError("there is not one price in it")
        return series


def _read_feed(feed: PriceTable) -> PriceSeries:
    feed = feed.in_area()
    provider = next((each for each in PROVIDERS if each.recognises(feed)), plain)
    series: PriceSeries = provider.read(feed)
    return series


def _read_event(document: Any, now: float, expected: PriceFormat) -> PriceSeries:
    series = openadr.event_prices(document, now, expected)
    if not len(series):
        raise InputError("this OpenADR event has no PRICE; limits belong on grid/command")
    return series


def _unwrap(document: Any, area: str | None) -> tuple[list[Any], dict[str, Any]]:
    """The list of slots in a JSON document, and the object that holds it."""
    if isinstance(document, list):
        return document, {}
    for key in WRAPPERS:
        if isinstance(document.get(key), dict):
            return _unwrap(document[key], area)
    if isinstance(document.get("homes"), list):
        return _unwrap(tibber.home_among(document["homes"], area), area)
    for keys in LISTS:
        parts = [document[key] for key in keys if key in document]
        if parts and all(part is None or isinstance(part, list) for part in parts):
            return [record for part in parts for record in part or []], document
    if (records := nord_pool.lists_by_area(document)) is not None:
        return records, {}
    raise InputError(
        f"there is no list of prices among the keys [{listed(document)}]; expected "
        '{"unit": "EUR/MWh", "slots": [{"start", "end", "price"}]} or a known provider\'s format'
    )
