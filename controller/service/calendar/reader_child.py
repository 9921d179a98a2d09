"""Reads a calendar in a child process, where neither its size nor its rules can harm the daemon.

The arguments are the time zone and the first and last instant. iCalendar comes in on stdin, and
JSON goes out: an `error`, or the fields of `reader.CalendarContent`.
"""

import contextlib
import hashlib
import json
import resource
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.service.calendar.ical_events import EventLines, learn_zone, split_calendar
from controller.service.calendar.recurrence import Instance, instances
from controller.time import DAY_S
from hw.text import MIB

EVENT_CPU_S = 2
ALL_EVENTS_CPU_S = 40
MEMORY_BYTES = 400 * MIB  # of address space
MAX_ENTRIES = 500
MAX_SKIPPED = 20
MAX_COPY = MIB // 2  # characters
SHOWN_TITLE = 80
TEXTS = ("SUMMARY", "DESCRIPTION")


class TooSlow(BaseException):
    """Not an Exception, which the libraries would catch."""


def read(data: bytes, zone: tzinfo, start: float, end: float) -> dict[str, Any]:
    parts = split_calendar(data, datetime.fromtimestamp(start - 2 * DAY_S, zone).date())
    entries, skipped, kept = [], [], list[str]()
    unlearnt, deadline = dict(parts.zones), time.process_time() + ALL_EVENTS_CPU_S
    for uid, events in _series_with_a_need(parts.events):
        lines = [line for event in events for line in event.reduced()]
        try:
            with _cpu_limit(min(EVENT_CPU_S, deadline - time.process_time())):
                for name in [name for name in unlearnt if any(name in line for line in lines)]:
                    kept += unlearnt[name]
                    learn_zone(unlearnt.pop(name))
                coming = instances(events, zone, start, end)
        except (TooSlow, Exception) as error:
            title = next(event.title for event in events if event.need)
            skipped.append((_shown(title), _cause(error)))
            continue
        entries += [e for each in coming if each.time <= end for e in _entries(uid, each)]
        kept += lines if coming else []
    copy = "\n".join(["BEGIN:VCALENDAR", *kept, "END:VCALENDAR"])
    if len(copy) > MAX_COPY:
        raise InputError("too many of its coming events name a distance or a percentage")
    entries.sort(key=lambda entry: (entry["time"], entry["id"]))
    return {"entries": entries[:MAX_ENTRIES], "skipped": skipped[:MAX_SKIPPED], "copy": copy}


def _series_with_a_need(events: list[EventLines]) -> list[tuple[str, list[EventLines]]]:
    """In an order that does not depend on the server's. Single events, which are quick, lead."""
    series = defaultdict(list)
    for event in events:
        series[event.value("UID") or event.value("DTSTART") + event.title].append(event)
    for versions in series.values():
        master = next((event for event in versions if "RECURRENCE-ID" not in event.lines), None)
        if master is None:
            continue
        for event in versions:
            if "SUMMARY" not in event.lines:  # an edit that gives only its new time
                event.lines = {n: master.lines.get(n, [""]) for n in TEXTS} | event.lines
            if master.value("STATUS").upper() == "CANCELLED":
                event.lines["STATUS"] = master.lines["STATUS"]
    wanted = [(uid, versions) for uid, versions in series.items() if any(e.need for e in versions)]
    return sorted(wanted, key=lambda item: (any("RRULE" in e.lines for e in item[1]), item[0]))


def _entries(uid: str, instance: Instance) -> Iterator[dict[str, Any]]:
    """The id is a digest, since a UID may hold a name or an address."""
    for field, amount in instance.event.need._asdict().items():
        if amount is not None:
            digest = hashlib.sha256(f"{uid} {instance.original} {field}".encode()).hexdigest()
            id, title = f"calendar-{digest[:12]}", _shown(instance.event.title)
            yield {"id": id, "time": instance.time, "title": title, field: amount}


def _shown(title: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in title).split())[:SHOWN_TITLE]


def _cause(error: BaseException) -> str:
    if isinstance(error, TooSlow):
        return "its repeats take too long to work out"
    return _shown(str(error)) if isinstance(error, ValueError) else "its times cannot be read"


@contextlib.contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    """A rule such as "every 30 February" never gives a date, so counting them is not enough."""

    def interrupt(*_: object) -> None:
        raise TooSlow

    if seconds <= 0:
        raise TooSlow
    signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def main() -> None:
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    zone, start, end = sys.argv[1:]
    try:
        result = read(sys.stdin.buffer.read(), ZoneInfo(zone), float(start), float(end))
    except InputError as error:
        result = {"error": str(error)}
    except MemoryError:
        result = {"error": "there is not enough memory to read it"}
    json.dump(result, sys.stdout)


if __name__ == "__main__":
    main()
