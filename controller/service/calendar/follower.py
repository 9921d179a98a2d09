"""Decides when each calendar is read, posts its entries, and alerts if it stays unreadable."""

import hashlib
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from controller.config import Config
from controller.control.commands.active import MAX_AHEAD_S, OVERDUE_S
from controller.control.events import CalendarEntry, CalendarRead, Event, SetAlert
from controller.control.status.view import View
from controller.errors import InputError
from controller.service.calendar.last_good_copy import LastGoodCopy
from controller.service.calendar.reader import CalendarContent, read_calendar
from controller.service.calendar.sources import CalendarSource, Unreachable, open_source
from controller.time import DAY_S, HOUR_S, MINUTE_S
from hw.clock import Clock

log = logging.getLogger(__name__)

# Only time on the charger counts: on the road there is no WiFi, or a hotel's login page.
WRONG_S = 10 * MINUTE_S
UNREACHABLE_S = 3 * HOUR_S
RETRY_UNREADABLE_S = 5 * MINUTE_S


@dataclass
class FollowedCalendar:
    source: CalendarSource
    content: CalendarContent | None  # None until it has been read or found in the copy
    expanded: tuple[float, str] | None = None  # the day and time zone that the entries are for
    digest: bytes = b""  # of what they were read from
    tried_at: float = -math.inf
    unreadable_at: float = math.inf  # when what it last sent was refused
    failure: InputError | Unreachable | None = None
    failing_s: float = 0.0


class CalendarFollower:
    """Its methods wait for the network, so they are all called on one worker's thread."""

    def __init__(self, clock: Clock, post: Callable[[Event], None], copy: Path) -> None:
        self._clock, self._post, self._copy = clock, post, LastGoodCopy(copy)
        self._settings: dict[str, object] = {}
        self._calendars: dict[str, FollowedCalendar] = {}
        self._posted: tuple[CalendarEntry, ...] | None = None
        self._alert: str | None = None
        self._last: View | None = None

    def look(self, view: View, at_once: bool = False) -> None:
        """Called every few seconds."""
        last, self._last = self._last or view, view
        at_once |= bool(view.car.at_our_charger and not last.car.at_our_charger)
        self._configure(view.config)
        for calendar in self._calendars.values():
            self._roll_forward(calendar, view)
        self._publish(view)  # the copy serves while a download hangs
        for calendar in self._calendars.values():
            if calendar.failure and view.car.at_our_charger is not False:
                calendar.failing_s += view.mono - last.mono
            if at_once or self._clock.monotonic() - calendar.tried_at >= calendar.source.wait_s:
                self._refresh(calendar, view)
        self._publish(view)

    def _configure(self, config: Config) -> None:
        """When an address changes, the old one's copy serves until the new one has been read."""
        wanted = config.calendar.sources
        for key in [key for key in self._calendars if wanted.get(key) != self._settings[key]]:
            self._calendars.pop(key).source.close()
        for key in wanted.keys() - self._calendars.keys():
            copy = self._copy.calendars.get(key)
            content = CalendarContent(copy=copy) if copy else None
            self._calendars[key] = FollowedCalendar(open_source(key, config, self._clock), content)
        self._settings = dict(wanted)

    def _roll_forward(self, calendar: FollowedCalendar, view: View) -> None:
        if calendar.content is None or calendar.expanded == _day_of(view):
            return
        first, calendar.expanded, old = calendar.expanded is None, _day_of(view), calendar.content
        calendar.digest = b""  # after a wrong clock, the copy may lack events that seemed past
        try:
            content = read_calendar(
                old.copy.encode(errors="replace"), view.config.timezone, view.wall
            )
            calendar.content = replace(old, entries=content.entries)
        except InputError as error:
            log.warning("the copy of the calendar was not used: %s", error)
            calendar.content = None if first else old

    def _refresh(self, calendar: FollowedCalendar, view: View) -> None:
        mono = calendar.tried_at = self._clock.monotonic()
        refused = calendar.unreadable_at < math.inf
        retry = mono - calendar.unreadable_at >= RETRY_UNREADABLE_S
        try:
            data = calendar.source.fetch(afresh=retry or not (calendar.digest or refused))
            digest = calendar.digest if data is None else hashlib.sha256(data).digest()
            if data is not None and (digest != calendar.digest or retry):
                calendar.digest, calendar.unreadable_at = digest, mono
                calendar.content = read_calendar(data, view.config.timezone, view.wall)
                calendar.expanded, calendar.unreadable_at = _day_of(view), math.inf
        except (InputError, Unreachable) as error:
            if calendar.failure is None:
                log.info("the calendar at %s was not read: %s", calendar.source.name, error)
            calendar.failure = error
            return
        if calendar.unreadable_at == math.inf:
            calendar.failure, calendar.failing_s = None, 0.0

    def _publish(self, view: View) -> None:
        contents = {key: each.content for key, each in self._calendars.items() if each.content}
        self._copy.save({key: content.copy for key, content in contents.items()})
        found = {entry.id: entry for content in contents.values() for entry in content.entries}
        start, end = view.wall - OVERDUE_S, view.wall + MAX_AHEAD_S
        entries = tuple(entry for _, entry in sorted(found.items()) if start < entry.time <= end)
        # With nothing read yet, the commands that the core has stored are the best there is.
        known = contents or self._posted or not self._calendars
        if known and entries != self._posted:
            self._posted = entries
            self._post(CalendarRead(entries))
        alert = " ".join(filter(None, map(_alert_of, self._calendars.values()))) or None
        if alert != self._alert:
            self._alert = alert
            self._post(SetAlert("calendar", alert))


def _day_of(view: View) -> tuple[float, str]:
    return view.wall // DAY_S, view.config.timezone


def _alert_of(calendar: FollowedCalendar) -> str | None:
    """It holds no event's text, since alerts go to the journal and to outside services."""
    patience_s = UNREACHABLE_S if isinstance(calendar.failure, Unreachable) else WRONG_S
    if calendar.failure and calendar.failing_s >= patience_s:
        effect = "Its last good copy is used" if calendar.content else "No journey is known from it"
        return f"The calendar at {calendar.source.name} was not read: {calendar.failure}. {effect}."
    if calendar.content and calendar.content.skipped:
        return (
            "An event in the calendar names a distance or a percentage, but its times cannot be "
            "read. `chargetide check` shows which."
        )
    return None
