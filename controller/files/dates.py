"""Reads dates and times of day in the many ways that they are spelled."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from controller.files.table import BLANKS, Column
from controller.files.words import CAMEL_CASE, tidy

FIRST_YEAR, LAST_YEAR = 1990, 2099
UNREADABLE = (ValueError, KeyError, OverflowError)
SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
MONTHS = {  # by their first three letters, or four where French needs them
    name: number
    for number, names in enumerate(
        ["jan jän ene gen", "feb fév fev", "mar mär mrz maa mrt", "apr avr abr",
         "may mai mei maj mag", "jun juin giu", "jul juil lug", "aug aoû ago", "sep set",
         "oct okt ott out", "nov", "dec dez des déc dic"], 1)
    for name in names.split()
}  # fmt: skip
NAMED_ZONES = {  # the zone, and hours ahead of UTC
    **{"wet": ("Europe/Lisbon", 0), "west": ("Europe/Lisbon", 1), "bst": ("Europe/London", 1)},
    **dict.fromkeys(["cet", "mez"], ("Europe/Brussels", 1)),
    **dict.fromkeys(["cest", "mesz"], ("Europe/Brussels", 2)),
    **{"eet": ("Europe/Helsinki", 2), "eest": ("Europe/Helsinki", 3)},
}
WORD = r"[^\W\d_]"
CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr)?"
)
OFFSET = r"(?:utc|gmt|z)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
WEEKDAY = rf"(?:{WORD}+\.?,? )??"
BEFORE_CLOCK = r"(?:[t_.]|-(?=\d\d?:)|,? (?:at |um |à |kl\.? |- )?)"
TIME = rf"(?:{BEFORE_CLOCK}{CLOCK} ?\(?(?P<zone>[a-z+-][a-z\d:/ +-]*)?\)?)?"
MONTH = rf"(?P<month>(?:{'|'.join(MONTHS)}){WORD}*)"
YEAR = r"(?P<year>\d{4}|\d\d)"
SPELLINGS = [
    re.compile(WEEKDAY + day + TIME)
    for day in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)(?P<mark>[-/.]) ?(?P<month>\d\d?)[-/.] ?{YEAR}",
        rf"(?P<day>\d\d?)(?:\.|st|nd|rd|th)?[- ]?{MONTH}\.?,?[- ]?{YEAR}",
        rf"{MONTH}\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})",
    )
]
ISO_8601 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:|\d{8}T")
DAY_AND_MONTH = re.compile(WEEKDAY + r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?!\d)")


def read_dates(column: Column, day_first: bool) -> Iterator[datetime | None]:
    """Naive where the cell names no zone. None where it is blank, or its row is rejected."""
    for row, cell in enumerate(column.cells):
        try:
            stamp = _stamp(cell, day_first)
        except UNREADABLE as error:
            stamp, is_zone = None, isinstance(error, KeyError)
            fault = "has an unknown time zone" if is_zone else "is not a date and time"
            column.reject(row, f"{fault}; write it like 2026-01-05T17:30+01:00")
        if stamp and not FIRST_YEAR <= stamp.year <= LAST_YEAR:
            stamp = None
            column.reject(row, f"is outside the years {FIRST_YEAR} to {LAST_YEAR}")
        yield stamp


def is_date(cell: str) -> bool:
    for day_first in (True, False):
        with suppress(*UNREADABLE):
            stamp = _stamp(cell, day_first)
            return stamp is not None and FIRST_YEAR <= stamp.year <= LAST_YEAR
    return False


def time_of_day(text: str) -> timedelta | None:
    match = re.fullmatch(CLOCK, tidy(text))
    try:
        return _clock(match) if match else None
    except ValueError:
        return None


def zone_named_in(heading: str) -> tzinfo | None:
    """As in HourUTC, Start (UTC+1) or MTU (CET/CEST)."""
    text = tidy(CAMEL_CASE.sub(" ", heading))
    if match := re.search(rf"(?=(?:utc|gmt)(?![a-z])){OFFSET}", text):
        return _offset(match) if int(match["hours"] or 0) < 24 else None
    names = [word for word in re.findall("[a-z]+", text) if word in NAMED_ZONES]
    return ZoneInfo(NAMED_ZONES[names[0]][0]) if names else None


def zone_called(name: str) -> tzinfo | None:
    """As in a field of its own: UTC, CET or Europe/Oslo."""
    if re.fullmatch(r"[A-Z][a-z]+/[A-Za-z_/]{1,40}", name):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name)
    return zone_named_in(name)


def day_comes_first(columns: Sequence[Column], usually: bool | None) -> bool:
    """Settles 01/02/2026 by the other dates, or else by what the format usually does."""
    votes: Counter[bool] = Counter()
    found: dict[tuple[int, int, int, str], tuple[Column, int]] = {}
    for column in columns:
        for row, cell in enumerate(column.cells):
            if ISO_8601.match(cell) or not (match := DAY_AND_MONTH.match(tidy(cell))):
                continue
            first, second, year = int(match[1]), int(match[3]), _full_year(int(match[4]))
            if (first > 12) != (second > 12):
                votes[first > 12] += 1
            elif first <= 12 and FIRST_YEAR <= year <= LAST_YEAR:
                found[first, second, year, match[2]] = column, row
    if votes:
        return votes[True] >= votes[False]
    unclear = [key for key in found if key[0] != key[1] and key[3] != "." and 0 not in key[:2]]
    if not unclear:
        return True
    as_day_first = _run_on([(year, second, first) for first, second, year, _ in found])
    if as_day_first != _run_on([(year, first, second) for first, second, year, _ in found]):
        return as_day_first
    if usually is not None:
        return usually
    column, row = found[unclear[0]]
    raise column.error(
        row, "is ambiguous: the day or the month may come first; write dates like 2026-01-05"
    )


def _run_on(dates: list[tuple[int, int, int]]) -> bool:
    """Whether these are successive days."""
    try:
        days = {date(year, month, day).toordinal() for year, month, day in dates}
    except ValueError:
        return False
    return max(days) - min(days) == len(days) - 1


def _full_year(year: int) -> int:
    return year + 2000 if year < 100 else year


def _stamp(cell: str, day_first: bool) -> datetime | None:
    if ISO_8601.match(cell):
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass  # 24:00, a named zone or AM and PM, all read below
    text = " ".join(tidy(cell).split())
    if text in BLANKS:
        return None
    if re.fullmatch(r"\d+([.,]\d+)?(e\+?\d+)?", text):
        return _from_number(float(text.replace(",", ".")))
    for spelling in SPELLINGS:
        if match := spelling.fullmatch(text):
            return _from_words(match, day_first)
    raise ValueError(cell)


def _from_number(number: float) -> datetime:
    """The ranges do not meet within the years that are allowed."""
    if 30_000 < number < 80_000:  # a spreadsheet's days, often rounded to five decimals
        seconds = number * 86400
        minute = round(seconds / 60) * 60
        return SPREADSHEET_EPOCH + timedelta(
            seconds=minute if abs(seconds - minute) < 1 else round(seconds)
        )
    if re.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?", digits := f"{number:.0f}"):
        return datetime.fromisoformat(f"{digits[:8]}T{digits[8:] or '00'}")
    seconds = number / 1000 if number > 1e11 else number
    return datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)


def _from_words(match: re.Match[str], day_first: bool) -> datetime:
    day, named = int(match["day"]), match["month"]
    month = int(named) if named.isdecimal() else MONTHS.get(named[:4]) or MONTHS[named[:3]]
    if "mark" in match.re.groupindex and not day_first:
        day, month = month, day
    year = int(match["year"]) if len(match["year"]) == 4 else _full_year(int(match["year"]))
    stamp = datetime.combine(date(year, month, day), datetime.min.time()) + _clock(match)
    return _in_zone(stamp, match["zone"].strip()) if match["zone"] else stamp


def _clock(match: re.Match[str]) -> timedelta:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(match[0])
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _in_zone(stamp: datetime, name: str) -> datetime:
    if match := re.fullmatch(OFFSET, re.sub(r"(?<=\d) [a-z]+$", "", name)):  # as in +0100 CET
        return stamp.replace(tzinfo=_offset(match))
    if "/" in name and name.partition("/")[0] in NAMED_ZONES:
        return stamp  # CET/CEST does not say which; the heading names the zone
    place, hours = NAMED_ZONES[name]
    local = stamp.replace(tzinfo=ZoneInfo(place))
    if local.utcoffset() == local.replace(fold=1).utcoffset():
        return local  # people write CET in summer too
    return stamp.replace(tzinfo=timezone(timedelta(hours=hours)))


def _offset(match: re.Match[str]) -> tzinfo:
    ahead = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0) % 60)
    return timezone(-ahead if match["sign"] == "-" else ahead)
