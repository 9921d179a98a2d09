"""An OpenADR 3 event, as the limits and prices that it amounts to, or as a cancellation."""

import contextlib
import json
import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from controller.config import Config
from controller.control.commands.active import MAX_AHEAD_S, MAX_DURATION_S, ActiveCommand
from controller.errors import InputError
from controller.prices.openadr import event_intervals, event_prices
from controller.prices.series import PriceSeries

IMPORT_LIMIT, EXPORT_LIMIT, PRICE = "IMPORT_CAPACITY_LIMIT", "EXPORT_CAPACITY_LIMIT", "PRICE"
MODIFIED = "modificationDateTime"
NO_DURATION = re.compile(r"P(0+[YMWD])*(T(0+(\.0+)?[HMS])+)?")
FOREVER = "P9999Y"


def logged_form(document: dict[str, Any]) -> str:
    """What decides between versions of an event comes first, as the log keeps only the start."""
    first = {key: document[key] for key in (MODIFIED, "intervalPeriod") if key in document}
    return json.dumps(first | dict(sorted(document.items())))


def is_older(document: dict[str, Any], logged: str) -> bool:
    """Whether the event was modified before the version that was accepted."""
    found = re.match(f'{{"{MODIFIED}": "([^"]*)"', logged)
    with contextlib.suppress(TypeError, ValueError):
        return found is not None and _instant(document.get(MODIFIED)) < _instant(found[1])
    return False


def read_event(
    document: dict[str, Any],
    id: str,
    config: Config,
    wall: float,
    retained: bool,
    replaces: str | None,
) -> tuple[list[ActiveCommand], PriceSeries | None]:
    """`replaces` is the logged form of the version before. A cancelled event gives nothing."""
    period = document.get("intervalPeriod")
    if _is_zero(document.get("duration")) or (replaces and document.get("intervals") == []):
        return [], None
    if isinstance(period, dict) and _is_zero(period.get("duration")):
        # 3.1 cancels with no start and no length. In 3.0.1, no length from a start is for ever.
        undated = str(period.get("start") or "0").startswith("0")
        if undated or (replaces and f'"{period["duration"]}"' not in replaces):
            return [], None
        document = document | {"intervalPeriod": period | {"duration": FOREVER}}

    intervals = event_intervals(document, wall)
    if retained and any(interval.start == wall for interval in intervals):
        raise InputError("a retained event that starts `now` is stale; give it a start time")
    intervals = [i for i in intervals if i.kind in (IMPORT_LIMIT, EXPORT_LIMIT, PRICE)]
    if not intervals:
        raise InputError(f"the event has no {PRICE}, {IMPORT_LIMIT} or {EXPORT_LIMIT} payload")
    intervals = [interval for interval in intervals if interval.end > wall]
    if not intervals and not replaces:
        raise InputError("the event has expired")

    limits = []
    for interval in intervals:
        if interval.kind == PRICE:
            continue
        if (interval.units or "KW").upper() != "KW" or interval.value < 0:
            raise InputError(f"{interval.kind} must be zero or more, in KW")
        if interval.start > wall + MAX_AHEAD_S:
            raise InputError("a limit in the event starts too far ahead")
        end = min(interval.end, max(interval.start, wall) + MAX_DURATION_S)
        caps = (interval.value, None) if interval.kind == IMPORT_LIMIT else (None, interval.value)
        limit = ActiveCommand("grid", id, "limit", interval.start, end, *caps)
        limits.append(replace(limit, site=config.house is not None))
    priced = any(interval.kind == PRICE for interval in intervals)
    return limits, event_prices(document, wall, config.price_format) if priced else None


def _is_zero(duration: object) -> bool:
    return isinstance(duration, str) and duration != "P" and bool(NO_DURATION.fullmatch(duration))


def _instant(text: Any) -> datetime:
    instant = datetime.fromisoformat(text)
    return instant.replace(tzinfo=instant.tzinfo or UTC)
