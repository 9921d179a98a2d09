"""ENTSO-E's price document (A44), as its API returns it. It is read without building a tree."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import reduce
from xml.etree.ElementTree import ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import XMLParser

from controller.errors import InputError
from controller.files.dates import FIRST_YEAR, LAST_YEAR
from controller.files.json_input import MAX_DEPTH, TOO_DEEP
from controller.files.table import KEPT_LENGTH, check_shape
from controller.prices.areas import names_of_area
from controller.prices.price_table import PriceFormat
from controller.prices.series import PriceSeries
from controller.prices.slots import series_from
from controller.prices.units import declared, factor_to_kwh, wrong_currency
from controller.time import DAY_S, MINUTE_S, iso
from hw.text import PIECE_LENGTH, count_in, pieces, quoted

MAX_TAGS = 1_000_000
MAX_ATTRIBUTES = 100_000
MAX_NAMES = 1000  # different ones, of tags
LONG_NAMESPACE = re.compile(r"""xmlns[^=]{0,99}=\s{0,99}["'][^"']{501}""")  # is copied to each name
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
DAY_AHEAD = "A01"
OMITS_REPEATS = "A03"
STEPS_S = {f"PT{minutes}M": minutes * MINUTE_S for minutes in (5, 15, 30, 60)} | {"PT1H": 3600}

Rank = tuple[bool, int, int]  # where periods overlap, the lowest wins


@dataclass(frozen=True, slots=True)
class Period:
    start: float
    step_s: int
    count: int
    points: "array[float]"  # position, from 1, and price, in turn

    def rows(self, factor: float, omits_repeats: bool) -> Iterator[float]:
        """Start, end, price and position of each slot, in turn.

        A price that repeats for more than a day gets a slot a day, as one point may span years.
        """
        points = np.unique(np.reshape(self.points, (-1, 2)), axis=0) if self.points else ()
        a_day = DAY_S // self.step_s
        for index, (first, price) in enumerate(points):
            following = points[index + 1][0] if index + 1 < len(points) else self.count + 1
            if following == first:
                raise InputError(f"{_place(f'{first:.0f}', self.start)} has two different prices")
            stop = int(following if omits_repeats else first + 1)
            steps = a_day if stop - first > a_day else 1
            for position in range(int(first), stop, steps):
                yield self.start + (position - 1) * self.step_s
                yield self.start + (min(position + steps, stop) - 1) * self.step_s
                yield round(float(price) * factor, 12)
                yield position


@dataclass(frozen=True, slots=True)
class TimeSeries:
    area: str
    currency: str
    unit: str
    omits_repeats: bool
    auction: tuple[bool, int]
    periods: list[Period]


@dataclass
class _DocumentReader:
    """The target of the XML parser. Namespaces are dropped, as they change with each version."""

    root: str = ""
    reason: str = ""
    has_series: bool = False
    tags: int = 0
    series: list[TimeSeries] = field(default_factory=list)
    _path: list[str] = field(default_factory=list)
    _names: set[str] = field(default_factory=set)
    _text: str = ""
    _fields: dict[tuple[str, ...], str] = field(default_factory=dict)  # by the path from the root
    _periods: list[Period] = field(default_factory=list)
    _points: "array[float]" = field(default_factory=lambda: array("d"))
    _fault: tuple[str, str] | None = None  # the first bad point's position, and what is wrong

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag.rpartition("}")[2])
        self._names.update((tag, *attributes))
        self.root, self.tags, self._text = self._path[0], self.tags + 1, ""
        if len(self._path) > MAX_DEPTH:
            raise InputError(TOO_DEEP)
        if len(self._names) > MAX_NAMES:
            raise InputError(f"larger than the limit of {MAX_NAMES:,} different names")

    def data(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:KEPT_LENGTH]

    def end(self, _: str) -> None:
        match self._path[1:]:
            case ["Reason", "text"]:
                self.reason = self.reason or self._text.strip()
            case ["TimeSeries"]:
                self._end_series()
            case ["TimeSeries", "Period"]:
                self._end_period()
            case ["TimeSeries", "Period", "Point"]:
                self._end_point()
            case ["TimeSeries", *rest] if len(rest) == 1 or rest[0] == "Period":
                self._fields.setdefault(tuple(rest[-2:]), self._text.strip())
        self._path.pop()

    def _take(self, *path: str) -> str:
        return self._fields.pop(path, "")

    def _end_point(self) -> None:
        position, amount = self._take("Point", "position"), self._take("Point", "price.amount")
        price = _number(amount)
        if not re.fullmatch(r"\d{1,6}", position):
            self._fault = self._fault or (position, " is not a number")
        elif price is None:
            fault = f": the price.amount {quoted(amount)} is not a finite number"
            self._fault = self._fault or (position, fault)
        else:
            self._points.extend((int(position), price))

    def _end_period(self) -> None:
        start, end = (_instant(self._take("timeInterval", edge)) for edge in ("start", "end"))
        resolution = self._take("Period", "resolution").upper()
        if resolution not in STEPS_S:
            raise InputError(f"the resolution {quoted(resolution)} is none of {', '.join(STEPS_S)}")
        count = max(int((end - start) // STEPS_S[resolution]), 0)
        if self._fault:
            raise InputError(_place(self._fault[0], start) + self._fault[1])
        for position in self._points[::2]:
            if not 1 <= position <= count:
                raise InputError(
                    f"{_place(f'{position:.0f}', start)} is not one of its {count} slots"
                )
        self._periods.append(Period(start, STEPS_S[resolution], count, self._points))
        self._points = array("d")

    def _end_series(self) -> None:
        currency, sequence = self._take("currency_Unit.name"), self._take(SEQUENCE)
        series = TimeSeries(
            self._take("in_Domain.mRID"),
            currency.upper(),
            f"{currency}/{self._take('price_Measure_Unit.name')}",
            self._take("curveType").upper() == OMITS_REPEATS,
            (
                self._take("contract_MarketAgreement.type") not in (DAY_AHEAD, ""),
                int(sequence) if re.fullmatch(r"\d", sequence) else 1,
            ),
            self._periods,
        )
        if series.periods:
            self.series.append(series)
        self.has_series, self._fields, self._periods = True, {}, []


def read(data: bytes, expected: PriceFormat) -> PriceSeries:
    by_rank: dict[Rank, array[float]] = defaultdict(lambda: array("d"))
    total = 0
    for series in _wanted_series(_parse(data), expected):
        unit = declared(series.unit, expected.currency)
        factor = factor_to_kwh(unit, expected.currency, expected.unit)
        for period in series.periods:
            total += period.count
            check_shape(total, 1)
            by_rank[*series.auction, period.step_s].extend(
                period.rows(factor, series.omits_repeats)
            )
    ranked = (
        series_from(np.reshape(by_rank.pop(rank), (-1, 4)), "position")
        for rank in sorted(by_rank, reverse=True)
    )
    return reduce(PriceSeries.merged, ranked, PriceSeries.of([]))


def _parse(data: bytes) -> _DocumentReader:
    for mark, most, name in (("<", MAX_TAGS, "tags"), ("=", MAX_ATTRIBUTES, "attributes")):
        if count_in(data, mark) > most:
            raise InputError(f"larger than the limit of {most:,} {name}")
    document = _DocumentReader()
    parser = XMLParser(target=document, forbid_dtd=True)
    without_a_tag = 0  # characters; the parser would hold a comment or an attribute whole
    before = ""
    try:
        for piece in pieces(data):
            tags = document.tags
            if LONG_NAMESPACE.search(before := before[-1000:] + piece):
                raise InputError("a namespace is longer than the limit of 500 characters")
            parser.feed((piece if tags else piece.lstrip()) if piece.strip() else " " * bool(tags))
            without_a_tag = 0 if document.tags > tags else without_a_tag + len(piece.strip())
            if without_a_tag > PIECE_LENGTH:
                raise InputError(f"a text is longer than the limit of {PIECE_LENGTH:,} characters")
        parser.close()
    except DefusedXmlException:
        raise InputError("XML with a DOCTYPE or entities is refused; is this a web page?") from None
    except ParseError as error:
        raise InputError(f"not valid XML, or cut short: {error}") from None
    return document


def _wanted_series(document: _DocumentReader, expected: PriceFormat) -> list[TimeSeries]:
    if document.root == "Acknowledgement_MarketDocument":
        raise InputError(f"ENTSO-E sent no prices, but {quoted(document.reason)}")
    if not document.has_series:
        root = quoted(document.root)
        raise InputError(f"this XML is a {root} with no TimeSeries of ENTSO-E prices")
    chosen = names_of_area((s.area for s in document.series if s.area), expected.area) | {""}
    found = [series for series in document.series if series.area in chosen]
    in_currency = [series for series in found if series.currency in (expected.currency, "")]
    if found and not in_currency:
        raise wrong_currency(sorted({series.currency for series in found}), expected.currency)
    return in_currency


def _place(position: str, start: float) -> str:
    return f"position {quoted(position)} of the period from {iso(start)}"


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
