"""Finds when each row of a table starts and ends, and places local times across clock changes."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from itertools import pairwise

from controller.files.dates import day_comes_first, is_date, read_dates, time_of_day, zone_named_in
from controller.files.table import BLANKS, Column, Table, tidy
from controller.time import HOUR_S

log = logging.getLogger(__name__)

AT = "(at|on|time|timestamp|datetime|date|datum|zeit|tid|tijd)?(utc|gmt|local|cet|iso)?"
START = f"(date|time|datum|zeit)?(starts?|started|begin|beginn|anfang|from|von|fra|från|van){AT}"
END = (
    f"(date|time|datum|zeit)?(ends?|ended|ende|stop|finish|to|until|bis|til|till|slutt?|einde?){AT}"
)
MOMENT = (
    "(time|timestamp|datetime|hour|date|day|datum|dato|zeit|uhrzeit|tid|tijd)(utc|gmt|local|cet)?"
)
RANGE = re.compile(r" [-\u2013] |(?<=^\d\d:\d\d)[-\u2013](?=\d\d:\d\d$)")
SHOWS_TIME = re.compile(
    r"[:\uff1a]|\d[T ]\d\d?(\.\d\d|\d{2,4}Z?$| ?[AaPp])"  # 17:30, 17.30, 1730 or 5 pm
    r"|\d{9}|\d[eE]\+?\d|^\d{5}[.,]\d+$"  # counted from the epoch, or in a spreadsheet's days
)
MIDNIGHT = re.compile(r"[T ](0?0:00(:00)?|12:00(:00)? ?AM)$")  # spreadsheets add it to a date
DAY = timedelta(days=1)


@dataclass(frozen=True)
class When:
    """The columns that say when. An end may be a time of day alone."""

    start: Column
    end: Column | None = None


def find_when(table: Table, start: str, end: str) -> When:
    """Joins a date and a time of day from two columns, and splits "from - to" in one."""
    starts, ends = _utc_first(table, start), _utc_first(table, end)
    moments = [column for column in _utc_first(table, MOMENT) if column not in starts]
    first = _parts([*starts, *moments])
    if not first:
        raise table.lacks("start with a date and a time")
    if not ends and RANGE.search(first[-1].sample):
        halves = [[*RANGE.split(cell, maxsplit=1), ""] for cell in first[-1].cells]
        first[-1], last = (first[-1].holding(half[side] for half in halves) for side in (0, 1))
        return When(_joined(first), last)
    if not all(map(_is_time, starts)):  # From and To may name places
        ends = list(filter(_is_time, ends))
    parts = _parts(ends)
    if len(parts) == 1 and _is_clock(parts[0]):
        return When(_joined(first), _with_colons(parts[0]))
    return When(_joined(first), _joined(parts) if parts else None)


def _utc_first(table: Table, pattern: str) -> list[Column]:
    table.find(pattern)  # refuses two columns of one name
    columns = sorted(table.matching(pattern), key=lambda c: zone_named_in(c.heading) is None)
    return list(map(_as_whole_numbers, columns))


def _as_whole_numbers(column: Column) -> Column:
    """A date such as 20230102 that has passed through a column of floats."""
    if all(re.fullmatch(r"\d+[.,]0|", cell) for cell in column.cells):
        return column.holding(cell[:-2] for cell in column.cells)
    return column


def _is_clock(column: Column) -> bool:
    first = RANGE.split(column.sample)[0]
    if re.search("dat[eou]|day", column.key) and is_date(first):  # 13.01.26 could be either
        return False
    is_digits = all(re.fullmatch(r"\d{0,6}", cell) for cell in column.cells)
    return time_of_day(first) is not None or (is_digits and bool(first))


def _is_time(column: Column) -> bool:
    return _is_clock(column) or is_date(RANGE.split(column.sample)[0])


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
    others = [column for column in columns if column.sample and column not in clocks]
    return (dates or others or clocks)[:1]


def _has_time(column: Column) -> bool:
    return any(map(SHOWS_TIME.search, column.cells))


def _joined(parts: list[Column]) -> Column:
    if len(parts) == 1:
        if not _has_time(parts[0]):
            read_dates(parts[0], day_first=True)  # what is no date at all is named as that
            raise parts[0].error(0, "has no time of day; write it like 2026-01-05T17:30+01:00")
        return parts[0]
    days, clocks = parts[0], _with_colons(parts[1])
    pairs = zip(days.cells, clocks.cells, strict=True)
    cells = ["" if tidy(clock) in BLANKS else f"{day} {clock}" for day, clock in pairs]
    return replace(days, heading=f"{days.heading}, {clocks.heading}", cells=cells)


def _with_colons(column: Column) -> Column:
    """160624 is 16:06:24. A spreadsheet drops leading zeros, so the longest cell tells."""
    numbers = [cell for cell in column.cells if cell.isdecimal()]
    width = (max(map(len, numbers), default=0) + 1) // 2 * 2
    if width == 2 and min(map(int, numbers)) > 0:
        raise column.error(0, "may count hours from 0 or from 1; write the start like 17:00")
    return column.holding(
        ":".join(re.findall("..", cell.zfill(width))) if cell.isdecimal() else cell
        for cell in column.cells
    )


def read_spans(
    when: When,
    zone: tzinfo,
    *,
    consecutive: bool,
    day_first: bool | None = None,
    needed: list[bool] | None = None,
) -> list[tuple[float | None, float | None]]:
    """The start and end of each row; the start is None only where the row is not `needed`.

    In `consecutive` rows, such as prices, their order tells apart the hour that comes twice.
    """
    day_first = day_comes_first([when.start, *filter(None, [when.end])], day_first)
    start_zone = zone_named_in(when.start.heading) or zone
    stamps = read_dates(when.start, day_first)
    starts = _starts(when.start, stamps, start_zone, consecutive)
    for row, start in enumerate(starts):
        if start is None and (needed is None or needed[row]):
            skipped = f"does not exist in {start_zone}, as the clocks went forward; add its offset"
            raise when.start.error(row, skipped if stamps[row] else "is empty; write the time")
    if when.end is None:
        return [(start, None) for start in starts]
    end_zone = zone_named_in(when.end.heading) or start_zone
    clocks = [time_of_day(cell) if len(cell) < 14 else None for cell in when.end.cells]
    dated = ("" if c is not None else cell for c, cell in zip(clocks, when.end.cells, strict=True))
    ends = read_dates(when.end.holding(dated), day_first)
    return [
        (start, _end(stamp, start, end if clock is None else clock, end_zone))
        if stamp and start is not None
        else (None, None)
        for stamp, start, end, clock in zip(stamps, starts, ends, clocks, strict=True)
    ]


def _readings(stamp: datetime, zone: tzinfo) -> tuple[float, float]:
    """Both instants of a local time: usually equal, rising if it came twice, falling if never."""
    if stamp.tzinfo:
        return (stamp.timestamp(),) * 2
    return stamp.replace(tzinfo=zone).timestamp(), stamp.replace(tzinfo=zone, fold=1).timestamp()


def _starts(
    column: Column, stamps: list[datetime | None], zone: tzinfo, consecutive: bool
) -> list[float | None]:
    starts: list[float | None] = []
    repeated: dict[int, datetime] = {}
    for row, stamp in enumerate(stamps):
        early, late = _readings(stamp, zone) if stamp else (1, 0)
        starts.append(early if early <= late else None)
        if stamp and early < late:
            repeated[row] = stamp
    if not repeated:
        return starts
    if not consecutive:
        problem = f"came twice in {zone}; the first is taken unless you add its offset"
        log.warning("%s", column.error(min(repeated), problem))
        return starts
    latest: dict[date, datetime] = {}
    for row in sorted(repeated, reverse=_newest_first(column, starts, repeated)):
        stamp = repeated[row]
        if stamp.date() in latest and stamp <= latest[stamp.date()]:
            starts[row] = _readings(stamp, zone)[1]
        else:
            latest[stamp.date()] = stamp
    return starts


def _newest_first(
    column: Column, starts: list[float | None], repeated: dict[int, datetime]
) -> bool:
    known = [start for start in starts if start is not None]
    falls = Counter(b < a for a, b in pairwise(known) if a != b)
    # The repeated hour is itself one step back, and files that were joined add a few.
    if min(falls[True], falls[False]) > 1 + len(known) // 10:
        raise column.error(
            min(repeated),
            "came twice when the clocks went back, and the rows are in no order that tells "
            "which is which; add the offsets",
        )
    return falls[True] > falls[False]


def _end(
    began: datetime, start: float, end: datetime | timedelta | None, zone: tzinfo
) -> float | None:
    if end is None:
        return None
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
