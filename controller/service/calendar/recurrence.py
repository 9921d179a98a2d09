"""When the events of one UID take place: RRULE and RDATE, less EXDATE, and as edited since."""

import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import chain
from typing import NamedTuple

from dateutil.rrule import rrulestr

from controller.service.calendar.ical_events import EventLines
from controller.time import DAY_S

ALL_DAY_TIME = time(6)
MAX_A_DAY = 6  # occurrences of one event
RULE_PARTS = (
    *("FREQ", "INTERVAL", "COUNT", "WKST", "BYSETPOS", "BYMONTH", "BYWEEKNO"),
    *("BYYEARDAY", "BYMONTHDAY", "BYDAY", "BYHOUR", "BYMINUTE", "BYSECOND"),
)


class Instance(NamedTuple):
    original: float  # where the rule put it, which identifies it
    time: float
    event: EventLines


class Edit(NamedTuple):
    original: date
    start: date
    event: EventLines


def instances(events: list[EventLines], zone: tzinfo, start: float, end: float) -> list[Instance]:
    """Those from `start` to `end`, and at least one later if there is any. Raises ValueError."""
    master, edits = _latest_versions(events, zone)
    found = {}
    if master:
        first = _start_of(master, zone)
        onward = sorted(
            (original, _shift(edit, first, zone), edit.event)
            for original, edit in edits.items()
            if "THISANDFUTURE" in edit.event.lines["RECURRENCE-ID"][0].upper()
        )
        slack_s = DAY_S + max((abs(shift.total_seconds()) for _, shift, _ in onward), default=0)
        moved = [at for at, edit in edits.items() if _instant(edit.start, zone) >= start]
        span = min([start - slack_s, *moved]), max([end + slack_s, *moved])
        for each in _unedited_starts(master, first, zone, *span):
            original = _instant(each, zone)
            earlier = [entry[1:] for entry in onward if entry[0] < original]
            shift, event = earlier[-1] if earlier else (timedelta(), master)
            found[original] = Instance(original, (_moment(each, zone) + shift).timestamp(), event)
    for original, edit in edits.items():
        # Some writers leave an edit behind when its occurrence is deleted later.
        if not master or original in found or _sequence(edit.event) >= _sequence(master):
            found[original] = Instance(original, _instant(edit.start, zone), edit.event)
    return [instance for instance in found.values() if instance.time >= start]


def _latest_versions(
    events: list[EventLines], zone: tzinfo
) -> tuple[EventLines | None, dict[float, Edit]]:
    """The series, and its edits by the instant that each replaces."""
    events = sorted(events, key=_sequence)
    master = next((event for event in events[::-1] if not event.value("RECURRENCE-ID")), None)
    first = _start_of(master, zone) if master else None
    edits = {}
    for event in events:
        for original in event.times("RECURRENCE-ID", zone)[:1]:
            start = (event.times("DTSTART", zone) or [original])[0]
            named = _in_series(original, first) if first else original
            edits[_instant(named, zone)] = Edit(named, start, event)
    return master, edits


def _unedited_starts(
    master: EventLines, first: date, zone: tzinfo, start: float, end: float
) -> Iterator[date]:
    own_zone = _moment(first, zone).tzinfo or zone
    excluded = {_instant(_in_series(x, first), zone) for x in master.times("EXDATE", own_zone)}
    rules = [line for line in master.lines.get("RRULE", ()) if "=" in line]
    listed = master.times("RDATE", own_zone) + [first] * (not rules)
    listed.sort(key=lambda each: _instant(each, zone))
    for starts in (listed, *(_by_rule(line, first, zone) for line in rules)):
        count = 0
        for each in starts:
            instant = _instant(each, zone)
            if instant >= start and instant not in excluded:
                yield each
                if instant > end:
                    break
                if (count := count + 1) > MAX_A_DAY * (1 + (end - start) / DAY_S):
                    raise ValueError("it repeats too often")


def _by_rule(line: str, first: date, zone: tzinfo) -> Iterator[date]:
    """A rule runs on the event's own wall clock, so 07:00 stays 07:00 over a clock change."""
    text = "".join(line.upper().split()).partition(":")[2]
    parts = dict(re.findall(r"([\w-]+)=([^;]+)", text))
    if parts.get("FREQ") not in ("DAILY", "WEEKLY", "MONTHLY", "YEARLY"):
        raise ValueError("it must repeat daily, weekly, monthly or yearly")
    if int(parts.get("INTERVAL", 1)) < 1:
        raise ValueError("its INTERVAL is below 1")
    if int(parts.get("COUNT", 1)) < 1:  # how some writers say that there is none
        del parts["COUNT"]
    moment = _moment(first, zone)
    ending = EventLines({"UNTIL": [f"UNTIL:{parts.get('UNTIL', '')}"]})
    until = [_in_series(each, first) for each in ending.times("UNTIL", moment.tzinfo or zone)]
    rule = ";".join(f"{name}={parts[name]}" for name in RULE_PARTS if name in parts)
    for each in chain([moment], rrulestr(rule, dtstart=moment)):  # the start always counts
        if until and each.timestamp() > _instant(until[0], zone):
            return
        yield each if isinstance(first, datetime) else each.date()


def _in_series(when: date, first: date) -> date:
    """Writers name a timed occurrence by its date, and an all-day one by its midnight."""
    if not isinstance(first, datetime):
        return when.date() if isinstance(when, datetime) else when
    return when if isinstance(when, datetime) else datetime.combine(when, first.timetz())


def _shift(edit: Edit, first: date, zone: tzinfo) -> timedelta:
    """On the series' wall clock."""
    own_zone = _moment(first, zone).tzinfo
    old, new = (_moment(each, zone).astimezone(own_zone) for each in (edit.original, edit.start))
    return new - old


def _start_of(event: EventLines, zone: tzinfo) -> date:
    starts = event.times("DTSTART", zone)
    if not starts:
        raise ValueError("it has no DTSTART")
    return starts[0]


def _sequence(event: EventLines) -> int:
    text = event.value("SEQUENCE")[:9]
    return int(text) if text.isdecimal() else 0


def _moment(when: date, zone: tzinfo) -> datetime:
    return when if isinstance(when, datetime) else datetime.combine(when, ALL_DAY_TIME, zone)


def _instant(when: date, zone: tzinfo) -> float:
    return _moment(when, zone).timestamp()
