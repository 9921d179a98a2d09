"""Reads each calendar, and shows what was recognised in it."""

import contextlib
from collections.abc import Iterator

from controller.config import Config
from controller.control.commands.active import MAX_AHEAD_S
from controller.control.events import CalendarEntry
from controller.errors import InputError
from controller.service.calendar.reader import read_calendar
from controller.service.calendar.sources import CalendarSource, Unreachable, open_source
from controller.setup.check.finding import Finding
from controller.time import spoken
from hw.clock import Clock

MAX_SHOWN = 50


def check_calendars(config: Config, clock: Clock) -> Iterator[Finding]:
    for key in config.calendar.sources:
        with contextlib.closing(open_source(key, config, clock)) as source:
            yield _check(source, config, clock.now())


def _check(source: CalendarSource, config: Config, now: float) -> Finding:
    try:
        content = read_calendar(source.fetch(afresh=True) or b"", config.timezone, now)
    except (InputError, Unreachable) as error:
        return Finding("calendar", "failed", f"{source.name}: {error}")
    coming = [entry for entry in content.entries if now < entry.time <= now + MAX_AHEAD_S]
    found = [_described(entry, config, now) for entry in coming[:MAX_SHOWN]]
    if len(coming) > MAX_SHOWN:
        found.append(f"{len(coming) - MAX_SHOWN} more")
    found = found or ['no event in the next 7 days names a distance or a percentage, like "120 km"']
    skipped = [f"{title!r} is left out: {cause}" for title, cause in content.skipped]
    detail = f"{source.name}: {'; '.join(skipped + found)}"
    return Finding("calendar", "failed" if skipped else "ok", detail)


def _described(entry: CalendarEntry, config: Config, now: float) -> str:
    need = f"{entry.km:g} km at" if entry.soc is None else f"{entry.soc:g} % by"
    return f"{need} {spoken(entry.time, now, config.zone)} ({entry.title!r})"
