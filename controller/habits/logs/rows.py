"""The rows of a log: their amounts, and what becomes of rows that repeat or overlap."""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from controller.files.numbers import read_numbers
from controller.files.table import Column, words_in
from controller.time import HOUR_S, MINUTE_S

log = logging.getLogger(__name__)

SECONDS_IN = {
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1),
    **dict.fromkeys(["min", "mins", "minutes"], MINUTE_S),
    **dict.fromkeys(["h", "hrs", "hours"], HOUR_S),
}
MAX_DURATION_S = 366 * 24 * HOUR_S
SHORTEST_S = 30  # for a row of no length in a log that counts whole minutes
LINES_NAMED = 5


@dataclass(frozen=True)
class LogRow:
    start: float
    end: float
    km: float | None
    kwh: float | None
    line: int = field(compare=False)


def read_amounts(column: Column, units: Mapping[str, float], most: float) -> list[float | None]:
    """In the first of `units`, unless the heading or the cell names another."""
    usual = _unit_in(column, units) or 1
    amounts = read_numbers(column, lambda unit: units.get(unit) if unit else usual)
    for row, amount in enumerate(amounts):
        if amount is not None and not 0 <= amount <= most:
            raise column.error(
                row,
                f"is not between 0 and {most:.0f} {next(iter(units))}; "
                f"correct it, or name its unit in the heading ({', '.join(units)})",
            )
    return amounts


def _unit_in(column: Column, units: Mapping[str, float]) -> float | None:
    """A word of the heading, or else its ending, as in DISTANCEMILES."""
    endings = [column.key[start:] for start in range(len(column.key))]
    found = (units[word] for word in [*words_in(column.heading)[::-1], *endings] if word in units)
    return next(found, None)


def read_durations(column: Column) -> list[float | None]:
    """In seconds. Bluelink's drive time is in minutes."""
    if column.key == "drivetime" and _unit_in(column, SECONDS_IN) is None:
        column = replace(column, heading=f"{column.heading} (min)")
    has_unit = _unit_in(column, SECONDS_IN) is not None
    cells = []
    for row, cell in enumerate(column.cells):
        if clock := re.fullmatch(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?", cell):
            hours, minutes, seconds = (int(part or 0) for part in clock.groups())
            cell = f"{hours * HOUR_S + minutes * MINUTE_S + seconds} s"
        elif cell[-1:].isdigit() and not has_unit:
            raise column.error(row, "has no unit; name the column duration_min, or write 0:25")
        cells.append(cell)
    return read_amounts(column.holding(cells), SECONDS_IN, MAX_DURATION_S)


def without_overlaps(
    ends: Column,
    spans: Sequence[tuple[float | None, float | None]],
    km: Sequence[float | None],
    kwh: Sequence[float | None],
) -> list[LogRow]:
    """In order and without overlaps. A warning names each row that was changed or left out."""
    entries = []
    newest = max(start or 0 for start, _ in spans)
    for row, (start, end) in enumerate(spans):
        if end is None and start == newest and any(end for _, end in spans):
            _warn("left out the newest row, which has not ended", [ends.places[row]])
        elif start is None or end is None:
            raise ends.error(row, "gives no end; write one or remove the row")
        elif end < start:
            raise ends.error(row, "is before the start of its row; correct one of the two")
        else:
            entries.append(LogRow(start, end, km[row], kwh[row], ends.places[row]))
    distinct = dict.fromkeys(entries)
    lines = {entry.line for entry in distinct}
    _warn("read repeated rows once", [entry.line for entry in entries if entry.line not in lines])
    return _lasting(_joined(sorted(distinct, key=lambda entry: (entry.start, entry.end))))


def _joined(entries: list[LogRow]) -> list[LogRow]:
    """Rows with the same start are versions of one event. Other overlapping rows add up."""
    revised, overlapping = [], []
    events: list[LogRow] = []
    for entry in entries:
        if events and entry.start == events[-1].start:
            revised.append(entry.line)
            events[-1] = _combined(events[-1], entry, max)
        else:
            events.append(entry)
    joined: list[LogRow] = []
    for entry in events:
        if joined and entry.start < joined[-1].end:
            overlapping.append(entry.line)
            joined[-1] = _combined(joined[-1], entry, sum)
        else:
            joined.append(entry)
    _warn("kept the later end and larger amounts of rows with the same start", revised)
    _warn("joined rows to the ones that they overlap, and added their amounts", overlapping)
    return joined


def _combined(first: LogRow, second: LogRow, combine: Callable[[Iterable[float]], float]) -> LogRow:
    def amount(*both: float | None) -> float | None:
        known = [value for value in both if value is not None]
        return combine(known) if known else None

    km, kwh = amount(first.km, second.km), amount(first.kwh, second.kwh)
    return LogRow(first.start, max(first.end, second.end), km, kwh, first.line)


def _lasting(entries: list[LogRow]) -> list[LogRow]:
    following = [entry.start for entry in entries[1:]] + [float("inf")]
    return [
        entry
        if entry.end > entry.start
        else replace(entry, end=min(entry.start + SHORTEST_S, room))
        for entry, room in zip(entries, following, strict=True)
    ]


def _warn(what: str, lines: list[int]) -> None:
    if lines:
        named = ", ".join(map(str, sorted(lines)[:LINES_NAMED]))
        more = f" and {len(lines) - LINES_NAMED} more" if len(lines) > LINES_NAMED else ""
        log.warning("%s: line%s %s%s", what, "s" * (len(lines) > 1), named, more)
