"""Splits iCalendar into events. Each is parsed alone, so that a bad one costs only itself."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, tzinfo

import icalendar

from controller.errors import InputError
from controller.service.calendar.event_text import MAX_TITLE, Need, need_in, text_line
from hw.text import decode

TIMING = ("UID", "SEQUENCE", "STATUS", "DTSTART", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")
_NAME = re.compile(r"[^;:]*")
_VALUE_START = re.compile(r'^(?:[^":]|"[^"]*")*+:')
_TZID = re.compile(r';TZID=(?:"([^"]*)"|([^;]*?))(?:;|:\s*\d{4}-?\d\d-?\d\d)', re.IGNORECASE)
_TIMES = re.compile(r":\s*(\d{4}-?\d\d-?\d\d.*)")
_CANCELLED_TITLE = re.compile(r"\s*(?:cancell?ed|abgesagt):", re.IGNORECASE)  # as Outlook marks it


@dataclass
class EventLines:
    """The unfolded lines of the properties that matter, by name."""

    lines: dict[str, list[str]]

    def value(self, name: str) -> str:
        """Still escaped. Empty if there is none."""
        return _VALUE_START.sub("", self.lines.get(name, [""])[0]).strip()

    def text(self, name: str) -> str:
        return re.sub(r"\\(.)", lambda m: "\n" if m[1] in "nN" else m[1], self.value(name))

    @property
    def title(self) -> str:
        return self.text("SUMMARY")[:MAX_TITLE]

    @property
    def need(self) -> Need:
        if self.value("STATUS").upper() == "CANCELLED" or _CANCELLED_TITLE.match(self.title):
            return Need()
        return need_in(self.title, self.text("DESCRIPTION"))

    def is_over_by(self, day: date) -> bool:
        """Told from the digits alone, since most of a calendar is the past."""
        if self.lines.keys() & {"RRULE", "RDATE", "RECURRENCE-ID"}:
            return False
        digits = re.match(r"\d{8}", self.value("DTSTART").replace("-", ""))
        return bool(digits and digits[0] < f"{day:%Y%m%d}")

    def reduced(self) -> list[str]:
        """All that is needed to read it again. Of its text, only a title that led to a need."""
        lines = [line for name in TIMING for line in self.lines.get(name, ())]
        title, need = (self.title, self.need) if self.need else ("", Need())
        lines += [text_line("SUMMARY", title), text_line("DESCRIPTION", need.as_description())]
        return ["BEGIN:VEVENT", *lines, "END:VEVENT"]

    def times(self, name: str, zone: tzinfo) -> list[date]:
        """Dates, and datetimes that are in `zone` if they have none. Raises ValueError."""
        times = []
        for line in self.lines.get(name, ()):
            # Outlook leaves names like "(UTC+01:00) Amsterdam, Berlin" without quotes.
            tzid, values = _TZID.search(line), _TIMES.search(line)
            if values is None and not line.endswith(":"):
                raise ValueError(f"its {name} is not a time")
            compact = re.sub(r"[\s:-]", "", values[1] if values else "")
            for value in filter(None, compact.split(",")):
                start = value.partition("/")[0].upper()  # of a period
                times.append(_time(start, tzid and (tzid[1] or tzid[2]), zone))
        return times


@dataclass
class CalendarParts:
    events: list[EventLines]
    zones: dict[str, list[str]]  # the lines of each VTIMEZONE, by its TZID


def split_calendar(data: bytes, since: date) -> CalendarParts:
    """Leaves out single events before `since`. Raises InputError unless the calendar is whole."""
    parts, inside = CalendarParts([], {}), list[str]()
    event, zone, whole = EventLines({}), list[str](), False
    for line in _unfolded(data):
        name = _NAME.match(line)[0].strip().upper()  # type: ignore[index]
        kind = line.partition(":")[2].strip().upper() if name in ("BEGIN", "END") else ""
        if name == "BEGIN" and kind == "VCALENDAR":
            inside, whole = [kind], False
        elif not inside:
            continue
        elif name == "BEGIN":
            if kind in ("VEVENT", "VTIMEZONE"):  # they do not nest, so a missing END costs nothing
                if parts.events and parts.events[-1].is_over_by(since):
                    parts.events.pop()
                inside, event, zone = inside[:1], EventLines({}), []
                parts.events += [event] * (kind == "VEVENT")
            inside.append(kind)
        if "VTIMEZONE" in inside:
            zone.append(line)
            if name == "TZID":
                parts.zones[line.partition(":")[2].strip()] = zone
        elif inside[-1] == "VEVENT" and name in (*TIMING, "SUMMARY", "DESCRIPTION"):
            event.lines.setdefault(name, []).append(line)
        if name == "END" and kind in inside:
            inside, whole = inside[: inside.index(kind)], kind == "VCALENDAR"
    if inside:
        raise InputError("it is cut short, with no END:VCALENDAR")
    if not whole:
        raise InputError("it is not iCalendar; use the calendar's iCal (.ics) address or export")
    parts.events = [event for event in parts.events if not event.is_over_by(since)]
    return parts


def learn_zone(lines: list[str]) -> None:
    """icalendar remembers each VTIMEZONE that it parses. It knows IANA and Windows names."""
    with contextlib.suppress(Exception):
        icalendar.Calendar.from_ical("\r\n".join(["BEGIN:VCALENDAR", *lines, "END:VCALENDAR"]))


def _unfolded(data: bytes) -> Iterator[str]:
    # Some writers fold in the middle of a character, so bytes are joined before they are decoded.
    text = decode(re.sub(rb"\r{0,2}\n[ \t](?!\0)", b"", data))
    for line in re.finditer(r"[^\n]+", re.sub(r"\n[ \t]", "", text)):
        yield line[0].strip()


def _time(value: str, tzid: str | None, zone: tzinfo) -> date:
    time = icalendar.vDDDTypes.from_ical(value)  # type: ignore[no-untyped-call]
    if not isinstance(time, date):
        raise ValueError(f"{value} is not a date")
    if not isinstance(time, datetime) or time.tzinfo:
        return time
    return time.replace(tzinfo=(tzid and icalendar.timezone.tzp.timezone(tzid.strip())) or zone)
