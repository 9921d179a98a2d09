"""Reads an OpenADR 3 event: its payloads, each over a span of time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
)
from pydantic.alias_generators import to_camel

from controller.errors import InputError
from controller.files.dates import FIRST_YEAR, LAST_YEAR
from controller.prices.price_table import PriceFormat
from controller.prices.series import PriceSeries
from controller.prices.slots import Row, series_of
from controller.prices.units import declared, factor_to_kwh
from controller.time import DAY_S
from hw.settings import explain
from hw.text import quoted

MAX_INTERVALS = 10_000
AHEAD_S = 7 * DAY_S  # how far a price that never ends, or intervals that repeat, are spelled out
FOREVER = timedelta(days=100 * 365)  # the standard writes P9999Y
NUMERIC = ("PRICE", "IMPORT_CAPACITY_LIMIT", "EXPORT_CAPACITY_LIMIT")
TOO_MANY = f"the event has more than the limit of {MAX_INTERVALS:,} values"


@dataclass(frozen=True)
class Interval:
    kind: str  # the payload's type, such as PRICE or IMPORT_CAPACITY_LIMIT
    start: float
    end: float  # math.inf for ever
    value: float
    units: str | None = None  # in capitals, such as KWH or KW
    currency: str | None = None


def _unless_now(start: Any) -> Any:
    return None if str(start).startswith(("0001-01-01", "0000-")) or start == "0" else start


Name = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True)]


class _Part(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, defer_build=True)


class _Period(_Part):
    start: Annotated[datetime | None, BeforeValidator(_unless_now)] = None
    duration: timedelta | None = None


class _Payload(_Part):
    type: Name
    values: list[Any]


class _Interval(_Part):
    interval_period: _Period | None = None
    payloads: list[_Payload]


class _Descriptor(_Part):
    payload_type: Name
    units: Name | None = None
    currency: Name | None = None


class _Event(_Part):
    payload_descriptors: list[_Descriptor] | None = None
    interval_period: _Period | None = None
    duration: timedelta | None = None
    intervals: list[_Interval] = Field(min_length=1)


def is_event(document: object) -> bool:
    return isinstance(document, dict) and (
        "programID" in document or ("intervals" in document and "type" not in document)
    )


def event_intervals(document: Any, now: float) -> list[Interval]:
    """Every numeric value in the event, past ones too. Raises InputError."""
    if isinstance(document.get("intervals"), list) and len(document["intervals"]) > MAX_INTERVALS:
        raise InputError(TOO_MANY)
    try:
        event = _Event.model_validate(document)
    except ValidationError as error:
        raise InputError(f"OpenADR event: {explain(error, _Event)}") from None
    if sum(len(p.values) for each in event.intervals for p in each.payloads) > MAX_INTERVALS:
        raise InputError(TOO_MANY)
    described = {each.payload_type: each for each in event.payload_descriptors or []}
    spans = list(_spans(event, now))
    intervals = [
        interval
        for (start, end), each in zip(spans, event.intervals, strict=True)
        for payload in each.payloads
        for interval in _values(payload, start, end, described.get(payload.type))
    ]
    if not event.duration:
        return intervals
    if event.duration < timedelta(0):
        raise InputError("the event needs a duration above zero")
    first, last = min(start for start, _ in spans), max(end for _, end in spans)
    return _fitted(intervals, first, last, first + _seconds(event.duration), now)


def event_prices(document: Any, now: float, expected: PriceFormat) -> PriceSeries:
    """The PRICE payloads; empty if there are none."""
    prices = [each for each in event_intervals(document, now) if each.kind == "PRICE"]
    if not prices:
        return PriceSeries.of([])
    stated = declared(f"{prices[0].currency or ''}/{prices[0].units or ''}", expected.currency)
    factor = factor_to_kwh(stated, expected.currency, expected.unit)
    rows: list[Row] = []
    for number, price in enumerate(prices, 1):
        start, end = price.start, price.end
        if end == math.inf:
            start, end = max(start, now - AHEAD_S), max(start, now) + AHEAD_S
        rows.append((start, end, round(price.value * factor, 12), number))
    return series_of(rows, "price")


def _spans(event: _Event, now: float) -> Iterator[tuple[float, float]]:
    usual = event.interval_period or _Period()
    end = _instant(usual.start) if usual.start else now
    for number, interval in enumerate(event.intervals, 1):
        own = interval.interval_period or _Period()
        start = _instant(own.start) if own.start else end
        duration = usual.duration if own.duration is None else own.duration
        if duration is None or duration < timedelta(seconds=1):
            raise InputError(f"interval {number} needs a duration above zero in an intervalPeriod")
        if start == math.inf:
            raise InputError(f"interval {number} follows one that never ends")
        end = start + _seconds(duration)
        yield start, end


def _instant(start: datetime) -> float:
    if not FIRST_YEAR <= start.year <= LAST_YEAR:
        raise InputError(f"the start {start} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return start.replace(tzinfo=start.tzinfo or UTC).timestamp()


def _seconds(duration: timedelta) -> float:
    return math.inf if duration >= FOREVER else duration.total_seconds()


def _values(
    payload: _Payload, start: float, end: float, descriptor: _Descriptor | None
) -> Iterator[Interval]:
    """Several values divide the interval evenly."""
    count = len(payload.values)
    wrong = [v for v in payload.values if type(v) not in (int, float) or not abs(v) < 1e15]
    if wrong or not count:
        if payload.type in NUMERIC:
            raise InputError(f"{payload.type} needs finite numbers, not {quoted(str(wrong))}")
        return
    if count > 1 and end == math.inf:
        raise InputError("several values cannot divide an interval that never ends")
    edges = [start, *(start + (end - start) * step / count for step in range(1, count)), end]
    units, currency = (descriptor.units, descriptor.currency) if descriptor else (None, None)
    for step, value in enumerate(payload.values):
        yield Interval(payload.type, edges[step], edges[step + 1], float(value), units, currency)


def _fitted(
    intervals: list[Interval], first: float, last: float, until: float, now: float
) -> list[Interval]:
    """An event's own duration cuts its intervals short, or repeats them."""
    shifts = [0.0]
    if until > last:
        cycle = last - first
        horizon = min(until, max(now, first) + AHEAD_S)
        rounds = range(max(0, int((now - first) // cycle)), math.ceil((horizon - first) / cycle))
        if len(rounds) * max(len(intervals), 1) > MAX_INTERVALS:
            raise InputError(TOO_MANY)
        shifts = [cycle * each for each in rounds]
    return [
        replace(each, start=each.start + shift, end=min(each.end + shift, until))
        for shift in shifts
        for each in intervals
        if each.start + shift < until
    ]
