"""ENTSO-E's price document (A44), as its API returns it."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import reduce
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from controller.errors import InputError
from controller.files.dates import FIRST_YEAR, LAST_YEAR
from controller.files.json_input import MAX_DEPTH, TOO_DEEP
from controller.files.table import check_shape
from controller.prices.areas import names_of_area
from controller.prices.price_table import PriceFormat
from controller.prices.series import PriceSeries
from controller.prices.slots import Row, series_of
from controller.prices.units import declared, factor_to_kwh, wrong_currency
from controller.time import MINUTE_S, iso
from hw.text import quoted

MAX_TAGS = 1_000_000
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
DAY_AHEAD = "A01"
OMITS_REPEATS = "A03"
STEPS_S = {f"PT{minutes}M": minutes * MINUTE_S for minutes in (5, 15, 30, 60)} | {"PT1H": 3600}


@dataclass(frozen=True)
class Period:
    start: float
    step_s: int
    count: int
    prices: dict[int, float]  # by position, from 1
    omits_repeats: bool
    rank: tuple[bool, int, int]  # where periods overlap, the lowest wins

    def rows(self, factor: float) -> Iterator[Row]:
        price = None
        for position in range(1, self.count + 1):
            price = self.prices.get(position, price if self.omits_repeats else None)
            end = self.start + position * self.step_s
            per_kwh = None if price is None else round(price * factor, 12)
            yield end - self.step_s, end, per_kwh, position


def read(text: str, expected: PriceFormat) -> PriceSeries:
    by_rank: dict[tuple[bool, int, int], list[Row]] = defaultdict(list)
    total = 0
    for series in _wanted_series(_parse(text), expected):
        unit = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
        factor = factor_to_kwh(declared(unit, expected.currency), expected.currency, expected.unit)
        for period in (_period(element, series) for element in series.findall("Period")):
            total += period.count
            check_shape(total, 1)
            by_rank[period.rank] += period.rows(factor)
    ranked = (series_of(by_rank[rank], "position") for rank in sorted(by_rank, reverse=True))
    return reduce(PriceSeries.merged, ranked, PriceSeries.of([]))


def _parse(text: str) -> Element:
    """Without namespaces, which change with each version of the document."""
    if text.count("<") > MAX_TAGS:
        raise InputError(f"larger than the limit of {MAX_TAGS:,} tags")
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=True):
            element.tag = element.tag.rpartition("}")[2]
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(TOO_DEEP)
    except DefusedXmlException:
        raise InputError("XML with a DOCTYPE or entities is refused; is this a web page?") from None
    except ParseError as error:
        raise InputError(f"not valid XML, or cut short: {error}") from None
    root: Element = element
    return root


def _wanted_series(root: Element, expected: PriceFormat) -> list[Element]:
    if root.tag == "Acknowledgement_MarketDocument":
        raise InputError(f"ENTSO-E sent no prices, but {quoted(_text(root, 'Reason/text'))}")
    found = root.findall("TimeSeries")
    if not found:
        raise InputError(f"this XML is a {quoted(root.tag)} with no TimeSeries of ENTSO-E prices")
    areas = [_text(series, "in_Domain.mRID") for series in found]
    chosen = names_of_area(filter(None, areas), expected.area) | {""}
    found = [series for series, area in zip(found, areas, strict=True) if area in chosen]
    codes = [_text(series, "currency_Unit.name").upper() or expected.currency for series in found]
    if expected.currency not in codes:
        raise wrong_currency(sorted(set(codes)), expected.currency)
    return [series for series, code in zip(found, codes, strict=True) if code == expected.currency]


def _period(element: Element, series: Element) -> Period:
    start, end = (_instant(_text(element, f"timeInterval/{edge}")) for edge in ("start", "end"))
    resolution = _text(element, "resolution").upper()
    if resolution not in STEPS_S:
        raise InputError(f"the resolution {quoted(resolution)} is none of {', '.join(STEPS_S)}")
    step_s = STEPS_S[resolution]
    count = int((end - start) // step_s)
    prices: dict[int, float] = {}
    for point in element.findall("Point"):
        position, price = _text(point, "position"), _number(_text(point, "price.amount"))
        place = f"position {quoted(position)} of the period from {iso(start)}"
        if not re.fullmatch(r"\d{1,6}", position) or not 1 <= int(position) <= count:
            raise InputError(f"{place} is not one of its {max(count, 0)} slots")
        if price is None:
            amount = quoted(_text(point, "price.amount"))
            raise InputError(f"{place}: the price.amount {amount} is not a finite number")
        if prices.setdefault(int(position), price) != price:
            raise InputError(f"{place} has two different prices")
    sequence = _text(series, SEQUENCE)
    rank = (
        _text(series, "contract_MarketAgreement.type") not in (DAY_AHEAD, ""),
        int(sequence) if re.fullmatch(r"\d", sequence) else 1,
        step_s,
    )
    omits_repeats = _text(series, "curveType").upper() == OMITS_REPEATS
    return Period(start, step_s, max(count, 0), prices, omits_repeats, rank)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _instant(text: str) -> float:
    try:
        stamp = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{quoted(text)} is not a time like 2026-01-05T23:00Z") from None
    if not FIRST_YEAR <= stamp.year <= LAST_YEAR:
        raise InputError(f"{quoted(text)} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
