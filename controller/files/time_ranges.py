"""Finds when each row of a table starts and ends, and places local times across clock changes."""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.errors import InputError
from controller.files import words
from controller.files.dates import (
    day_comes_first,
    is_date,
    read_dates,
    time_of_day,
    zone_called,
    zone_named_in,
)
from controller.files.table import BLANKS, Column, Table, first_of
from controller.files.text import listed
from controller.files.words import other_words, says, tidy
from controller.time import HOUR_S
from hw.text import quoted

RANGE = re.compile(r" [-\u2013] |(?<=^\d\d:\d\d)[-\u2013](?=\d\d:\d\d$)")
SHOWS_TIME = re.compile(
    r"[:\uff1a]|\dh\d\d|\d[T ]\d\d?(\.\d\d|\d{2,4}Z?$| ?[AaPp])"  # 17:30, 17.30, 1730 or 5 pm
    r"|\d{9}|\d[eE]\+?\d|^\d{5}[.,]\d+$"  # counted from the epoch, or in a spreadsheet's days
)
MIDNIGHT = re.compile(r"[T ](0?0:00(:00)?|12:00(:00)? ?AM)$")  # spreadsheets add it to a date
EPOCH = re.compile(r"\d{10}(\d{3})?(\.\d+)?")
BARE_NUMBER = re.compile(r"\d{1,9}([.,]\d+)?")
DAY = timedelta(days=1)
MOST_ZONE_NAMES = 5


@dataclass(frozen=True)
class When:
    """The columns that say when. An end may be a time of day alone."""

    start: Column
    end: Column | None = None
    zone: tzinfo | None = None  # from a column that names it
    marks_end: bool = False  # the only time given, in `start`, is when each row ends

    def zone_or(self, usual: tzinfo) -> tzinfo:
        """The zone of the starts that have no offset."""
        return zone_named_in(self.start.heading) or self.zone or usual


def find_when(table: Table, start: str, end: str) -> When:
    """For a format whose keys are known."""
    return when_of(table, table.matching(start), table.matching(end))


def times_named(table: Table, vocabulary: str, beside: str = words.TIME) -> list[Column]:
    """The columns of times that have such a word in their heading, the likeliest first.

    If a heading has more words than these and those `beside` them, as Start address has, its
    cells must show that they are times.
    """
    found = [
        (len(other_words(column.heading, vocabulary, beside, words.TIME)), column)
        for column in table.columns
        if says(column.heading, vocabulary)
    ]
    return [
        column
        for unknown, column in sorted(found, key=lambda pair: pair[0])
        if not unknown or (_is_time(column) and not column.mostly(BARE_NUMBER.fullmatch))
    ]


def holds_dates(column: Column) -> bool:
    return _is_time(column) and not _is_clock(column)


def when_of(table: Table, starts: Sequence[Column], ends: Sequence[Column]) -> When:
    """Joins a date and a time of day from two columns, and splits "from - to" in one."""
    moments = [
        column
        for column in table.columns
        if says(column.heading, words.TIME)
        and not says(column.heading, words.START, words.END)
        and not other_words(column.heading, words.TIME)
        and column not in [*starts, *ends]
    ]
    starts, ends, zone = _absolute_first(starts), _absolute_first(ends), _zone_in(table)
    first = _parts([*starts, *_absolute_first(moments)])
    if not first:
        raise table.lacks("start with a date and a time")
    if not ends and first[-1].mostly(RANGE.search):
        both = first[-1]
        first[-1], last = (
            both.holding([*RANGE.split(cell, maxsplit=1), ""][side] for cell in both.cells)
            for side in (0, 1)
        )
        return When(_joined(first), last, zone)
    if not all(map(_is_time, starts)):  # From and To may name places
        ends = list(filter(_is_time, ends))
    parts = _parts(ends)
    if len(parts) == 1 and _is_clock(parts[0]):
        return When(_joined(first), _with_colons(parts[0]), zone)
    return When(_joined(first), _joined(parts) if parts else None, zone)


def when_from_ends(table: Table, ends: Sequence[Column]) -> When:
    """For a table that may name no start. A column such as Date or Time then is the start."""
    try:
        return when_of(table, [], ends)
    except InputError:
        if not ends:
            raise
        return replace(when_of(table, ends, []), marks_end=True)


def zone_column(table: Table) -> Column | None:
    return table.find("(start)?(timezone|zeitzone|tz)")


def _zone_in(table: Table) -> tzinfo | None:
    column = zone_column(table)
    if not column or not (names := column.distinct()):
        return None
    zones = set(map(zone_called, names[:MOST_ZONE_NAMES]))
    if len(zones) == 1 and (zone := zones.pop()):
        return zone
    note = (
        f"{quoted(column.heading)} is not used, as it holds {listed(names[:MOST_ZONE_NAMES])}; "
        "write one zone like America/Chicago in it, or an offset in each time"
    )
    if note not in table.problems.notes:
        table.problems.notes.append(note)
    return None


def _absolute_first(columns: Sequence[Column]) -> list[Column]:
    """Times in a named zone or since the epoch are safe from clock changes."""
    if columns:
        first_of(columns)  # refuses two columns of one name
    ranked = sorted(
        columns, key=lambda c: not (zone_named_in(c.heading) or c.mostly(EPOCH.fullmatch))
    )
    return list(map(_as_whole_numbers, ranked))


def _as_whole_numbers(column: Column) -> Column:
    """A date such as 20230102 that has passed through a column of floats."""
    if all(re.fullmatch(r"\d+[.,]0|", cell) for cell in column.cells):
        return column.holding(cell[:-2] for cell in column.cells)
    return column


def _is_clock(column: Column) -> bool:
    if re.search("dat[eou]|day", column.key) and column.mostly(_starts_with_date):
        return False  # 13.01.26 could be either
    if column.mostly(lambda cell: time_of_day(RANGE.split(cell)[0]) is not None):
        return True
    return column.mostly(lambda cell: re.fullmatch(r"\d{1,6}", cell))


def _starts_with_date(cell: str) -> bool:
    return is_date(RANGE.split(cell)[0])


def _is_time(column: Column) -> bool:
    return _is_clock(column) or column.mostly(_starts_with_date)


def _parts(columns: list[Column]) -> list[Column]:
    """A column with dates, and after it one with times of day if the dates have none.

    Failing that, any that is filled, so that its fault is named.
    """
    clocks = list(filter(_is_clock, columns))
    dates = [column for column in columns if column not in clocks and _is_time(column)]
    if dates and clocks:
        days = dates[0].holding(MIDNIGHT.sub("", cell) for cell in dates[0].cells)
        if not _has_time(days):
            return [days, clocks[0]]
    others = [column for column in columns if column.samples and column not in clocks]
    return (dates or others or clocks)[:1]


def _has_time(column: Column) -> bool:
    return any(map(SHOWS_TIME.search, column.cells))


def _joined(parts: list[Column]) -> Column:
    if len(parts) == 1:
        if not _has_time(parts[0]):
            fault = "has no time of day" if holds_dates(parts[0]) else "is not a date and time"
            raise parts[0].error(0, f"{fault}; write it like 2026-01-05T17:30+01:00")
        return parts[0]
    days, clocks = parts[0], _with_colons(parts[1])
    pairs = zip(days.cells, clocks.cells, strict=True)
    joined = days.holding("" if tidy(clock) in BLANKS else f"{day} {clock}" for day, clock in pairs)
    return replace(joined, heading=f"{days.heading}, {clocks.heading}")


def _with_colons(column: Column) -> Column:
    """160624 is 16:06:24. A spreadsheet drops leading zeros, so the longest cell tells."""
    lengths = {len(cell) for cell in column.cells if cell.isdecimal()}
    width = (max((length for length in lengths if length <= 6), default=0) + 1) // 2 * 2
    if width == 2 and all(int(cell) for cell in column.cells if cell.isdecimal()):
        raise column.error(0, "may count hours from 0 or from 1; write the start like 17:00")
    return column.holding(
        ":".join(re.findall("..", cell.zfill(width))) if cell.isdecimal() else cell
        for cell in column.cells
    )


def read_spans(
    when: When, zone: tzinfo, *, consecutive: bool, day_first: bool | None = None
) -> tuple[Floats, Floats]:
    """The start and the end of each row, or NaN where there is none. Unreadable ones are rejected.

    In `consecutive` rows, such as prices, their order tells apart the hour that comes twice.
    """
    day_first = day_comes_first([when.start, *filter(None, [when.end])], day_first)
    start_zone = when.zone_or(zone)
    end_zone = (when.end and zone_named_in(when.end.heading)) or start_zone
    starts, ends = np.full((2, len(when.start.cells)), np.nan)
    repeated = array("d")  # for each start that came twice: row, day, later start and its end
    stamps = zip(read_dates(when.start, day_first), _read_ends(when, day_first), strict=True)
    for row, (stamp, end) in enumerate(stamps):
        if stamp is None:
            continue
        early, late = _readings(stamp, start_zone)
        if late < early:
            continue  # skipped when the clocks went forward
        starts[row], ends[row] = early, _end(stamp, early, end, end_zone)
        if early < late:
            repeated.extend((row, stamp.toordinal(), late, _end(stamp, late, end, end_zone)))
    if repeated and consecutive:
        _place_repeats(when.start, np.reshape(repeated, (-1, 4)), starts, ends)
    elif repeated:
        problem = f"came twice in {start_zone}; the first is taken unless you add its offset"
        when.start.problems.notes.append(str(when.start.error(int(repeated[0]), problem)))
    return starts, ends


def reject_missing(when: When, zone: tzinfo, missing: NDArray[np.bool_]) -> None:
    """Rejects the rows that need a start, and for which `read_spans` found none."""
    skipped = f"does not exist in {when.zone_or(zone)}, as the clocks went forward; add its offset"
    for row, cell in enumerate(when.start.cells if missing.any() else ()):
        if missing[row]:
            when.start.reject(row, "is empty; write the time" if tidy(cell) in BLANKS else skipped)


def _read_ends(when: When, day_first: bool) -> Iterator[datetime | timedelta | None]:
    """A time of day alone is the time since midnight."""
    if when.end is None:
        return repeat(None, len(when.start.cells))

    def clock(cell: str) -> timedelta | None:
        return time_of_day(cell) if len(cell) < 14 else None

    dated = when.end.holding(cell if clock(cell) is None else "" for cell in when.end.cells)
    pairs = zip(read_dates(dated, day_first), when.end.cells, strict=True)
    return (stamp or clock(cell) for stamp, cell in pairs)


def _readings(stamp: datetime, zone: tzinfo) -> tuple[float, float]:
    """Both instants of a local time: usually equal, rising if it came twice, falling if never."""
    if stamp.tzinfo:
        return (stamp.timestamp(),) * 2
    return stamp.replace(tzinfo=zone).timestamp(), stamp.replace(tzinfo=zone, fold=1).timestamp()


def _place_repeats(column: Column, repeated: Floats, starts: Floats, ends: Floats) -> None:
    """A start that is no later than one before it on that day lies in the second hour."""
    latest: dict[float, float] = {}
    newest_first = _newest_first(column, starts, int(repeated[0, 0]))
    for number, day, late, late_end in repeated[::-1] if newest_first else repeated:
        row = int(number)
        if starts[row] <= latest.get(day, -math.inf):
            starts[row], ends[row] = late, late_end
        else:
            latest[day] = starts[row]


def _newest_first(column: Column, starts: Floats, repeated_row: int) -> bool:
    known = starts[~np.isnan(starts)]
    falls, rises = int((np.diff(known) < 0).sum()), int((np.diff(known) > 0).sum())
    # The repeated hour is itself one step back, and files that were joined add a few.
    if min(falls, rises) > 1 + len(known) // 10:
        raise column.error(
            repeated_row,
            "came twice when the clocks went back, and the rows are in no order that tells "
            "which is which; add the offsets",
        )
    return falls > rises


def _end(began: datetime, start: float, end: datetime | timedelta | None, zone: tzinfo) -> float:
    if end is None:
        return math.nan
    if isinstance(end, timedelta):
        end = began.replace(hour=0, minute=0, second=0, microsecond=0) + end
        if max(_readings(end, zone)) < start:
            end += DAY
    if end.tzinfo is None and began.tzinfo is None:
        # In the first of two hours from 02:00, exports write its end as 03:00.
        early, late = _readings(began, zone)
        if early < late and 0 < (length := (end - began).total_seconds()) <= HOUR_S:
            return start + length
    early, late = _readings(end, zone)
    return early if early > start or late < early else late
