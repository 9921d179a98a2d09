"""Has a child process turn iCalendar into entries. The daemon never imports the parser."""

import json
import subprocess
from dataclasses import dataclass
from typing import Any

from controller.control.events import CalendarEntry
from controller.errors import InputError
from controller.service.children import run_child
from controller.time import DAY_S

CHILD = "controller.service.calendar.reader_child"
CHILD_S = 120
BEHIND_S, AHEAD_S = DAY_S, 9 * DAY_S  # so that a day later it still covers what the core takes


@dataclass(frozen=True)
class CalendarContent:
    entries: tuple[CalendarEntry, ...] = ()
    skipped: tuple[tuple[str, str], ...] = ()  # the title of each unreadable event, and the cause
    copy: str = ""  # iCalendar that gives the same entries, now and later


def read_calendar(data: bytes, timezone: str, now: float) -> CalendarContent:
    """Raises InputError."""
    window = str(now - BEHIND_S), str(now + AHEAD_S)
    try:
        done = run_child(CHILD, timezone, *window, stdin=data, timeout_s=CHILD_S)
        done.check_returncode()
        result = json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        raise InputError(f"reading it took over {CHILD_S} s") from None
    except (subprocess.CalledProcessError, OSError, ValueError):
        raise InputError("the program that reads it failed; is icalendar installed?") from None
    if "error" in result:
        raise InputError(result["error"])
    return content_of(result)


def content_of(result: dict[str, Any]) -> CalendarContent:
    entries = tuple(CalendarEntry(**entry) for entry in result["entries"])
    return CalendarContent(entries, tuple(map(tuple, result["skipped"])), result["copy"])
