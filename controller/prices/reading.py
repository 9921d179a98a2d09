"""Reads prices from a message or a file."""

import csv
import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import InputError
from controller.files.text import MIB, decode, naming, read_bytes
from controller.prices.series import PriceSeries


@dataclass(frozen=True)
class PriceFormat:
    currency: str
    zone: ZoneInfo
    area: str | None = None
    unit: str | None = None


def parse_prices(data: bytes, expected: PriceFormat, now: float | None = None) -> PriceSeries:
    text = decode(data).strip()
    try:
        if text.startswith("{"):
            document = json.loads(text)
            per = _divisor(document["unit"], expected)
            return PriceSeries.of(
                (_instant(slot["start"]), _instant(slot["end"]), slot["price"] / per)
                for slot in document["slots"]
            )
        headings, *rows = csv.reader(text.splitlines())
        per = _divisor(headings[-1].removeprefix("price_").replace("_per_", "/"), expected)
        start = np.array([_instant(row[0]) for row in rows])
        prices = [float(row[-1]) / per for row in rows]
        return PriceSeries.of(zip(start, start + np.diff(start).min(), prices, strict=True))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"these prices cannot be read: {error}") from None


def read_prices(path: Path, expected: PriceFormat) -> PriceSeries:
    with naming(path):
        return parse_prices(read_bytes(path, 32 * MIB), expected)


def _instant(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def _divisor(unit: str, expected: PriceFormat) -> int:
    currency, energy = unit.upper().split("/")
    if currency != expected.currency:
        raise InputError(f"they are in {currency}, but currency is {expected.currency}")
    return {"KWH": 1, "MWH": 1000}[energy]
