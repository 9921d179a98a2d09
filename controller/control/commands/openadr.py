"""An OpenADR 3 event, as the limits and prices that it amounts to."""

from typing import Any

from controller.config import Config
from controller.control.commands.admission import MAX_AHEAD_S, MAX_DURATION_S
from controller.control.commands.agenda import Order
from controller.errors import InputError
from controller.prices.openadr import event_intervals, event_prices
from controller.prices.series import PriceSeries

IMPORT_LIMIT, EXPORT_LIMIT, PRICE = "IMPORT_CAPACITY_LIMIT", "EXPORT_CAPACITY_LIMIT", "PRICE"


def read_event(
    document: dict[str, Any], id: str, config: Config, wall: float, retained: bool
) -> tuple[list[Order], PriceSeries | None]:
    """A limit that runs too long, or for ever, is cut to the maximum duration."""
    intervals = event_intervals(document, wall)
    if retained and any(interval.start == wall for interval in intervals):
        raise InputError("a retained event that starts `now` is stale; give it a start time")
    intervals = [i for i in intervals if i.kind in (IMPORT_LIMIT, EXPORT_LIMIT, PRICE)]
    if not intervals:
        raise InputError(f"the event has no {PRICE}, {IMPORT_LIMIT} or {EXPORT_LIMIT} payload")
    intervals = [interval for interval in intervals if interval.end > wall]
    if not intervals:
        raise InputError("the event has expired")

    orders = []
    for interval in intervals:
        if interval.kind == PRICE:
            continue
        if (interval.units or "KW").upper() != "KW" or interval.value < 0:
            raise InputError(f"{interval.kind} must be zero or more, in KW")
        if interval.start > wall + MAX_AHEAD_S:
            raise InputError("a limit in the event starts too far ahead")
        end = min(interval.end, max(interval.start, wall) + MAX_DURATION_S)
        caps = (interval.value, None) if interval.kind == IMPORT_LIMIT else (None, interval.value)
        orders.append(Order("grid", id, "limit", interval.start, end, *caps))
    priced = any(interval.kind == PRICE for interval in intervals)
    return orders, event_prices(document, wall, config.price_format) if priced else None
