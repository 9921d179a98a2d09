"""Where a calendar comes from: a URL, a file or Home Assistant. Each gives iCalendar."""

import contextlib
import ipaddress
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlsplit

from controller.config import Config
from controller.config.sections import calendar_url
from controller.errors import InputError
from controller.service.calendar.event_text import text_line
from controller.time import DAY_S, MINUTE_S, iso
from hw.clock import Clock
from hw.devices import DeviceError, SetupError
from hw.links.mqtt import read_secret
from hw.text import MIB, read_bytes

LIMIT_BYTES = 10 * MIB
DOWNLOAD_S = 60
NEARBY_S, INTERNET_S, LONGEST_S = 30, 5 * MINUTE_S, 30 * MINUTE_S
BYTES_PER_S = 1000  # a large calendar that is sent whole each time is asked for less often
ENTITY_AHEAD_S = 35 * DAY_S  # Home Assistant gives no rules, so this is all that serves offline


class Unreachable(Exception):
    """It may pass by itself, unlike an InputError."""


class CalendarSource(Protocol):
    name: str  # it may be shown
    wait_s: float  # from the last attempt to the next

    def fetch(self, afresh: bool) -> bytes | None:
        """None if it is known not to have changed. Raises InputError or Unreachable."""

    def close(self) -> None: ...


def open_source(key: str, config: Config, clock: Clock) -> CalendarSource:
    """For that key under [calendar]. It does no input or output yet."""
    value = config.calendar.sources[key]
    if key == "entity":
        return EntityCalendar(str(value), config, clock)
    return FileCalendar(Path(value)) if key == "file" else UrlCalendar(value, clock)


class FileCalendar:
    wait_s = 0.0

    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path
        self._seen: tuple[int, ...] = ()

    def fetch(self, afresh: bool) -> bytes | None:
        state: tuple[int, ...] = ()
        with contextlib.suppress(OSError):  # reading it will say why
            stat = self._path.stat()
            state = stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size
        if state and state == self._seen and not afresh:
            return None
        self._seen = ()
        if state and not self._path.is_file():
            raise InputError("it is not a file")
        data = read_bytes(self._path, LIMIT_BYTES)
        self._seen = state
        return data

    def close(self) -> None:
        pass


class UrlCalendar:
    def __init__(self, place: str | Path, clock: Clock) -> None:
        """`place` is the URL, or the file that holds it."""
        self.name, self.wait_s = "the calendar's server", 0.0
        self._place, self._clock = place, clock
        self._conditions: dict[str, dict[str, str]] = {}  # for the URL that was last read

    def fetch(self, afresh: bool) -> bytes | None:
        from controller.service.http_client import RequestError, origin_of, request

        self.wait_s = NEARBY_S
        url = self._url()
        self.name = origin_of(url)
        conditions = {} if afresh else self._conditions.get(url, {})
        usual_s = NEARBY_S if _is_nearby(url) else INTERNET_S
        try:
            headers = {"Accept": "text/calendar, */*;q=0.5"} | conditions
            reply = request(url, None, headers, total_s=DOWNLOAD_S, limit_bytes=LIMIT_BYTES)
        except RequestError as error:
            # An attempt that reaches nobody costs nothing, and finds the network's return.
            self.wait_s = INTERNET_S if error.connected else NEARBY_S
            if "larger than the limit" in str(error):
                self.wait_s = LONGEST_S
                raise InputError(f"{error}; keep journeys in a calendar of their own") from None
            raise Unreachable(str(error)) from None
        self.wait_s = max(usual_s, reply.retry_after_s(self._clock.now()))
        if reply.status == 304 and conditions:
            return None
        if reply.status >= 500 or reply.status in (408, 429):
            raise Unreachable(f"it answered {reply.status_text}")
        if not reply.ok:
            raise InputError(f"it answered {reply.status_text}; check the address under [calendar]")
        pairs = ("If-None-Match", "ETag"), ("If-Modified-Since", "Last-Modified")
        found = {ask: text for ask, told in pairs if (text := str(reply.headers.get(told, "")))}
        # A date has whole seconds, so it would hide a second edit within the same one.
        if found.get("If-Modified-Since") == reply.headers.get("Date", ""):
            del found["If-Modified-Since"]
        self._conditions = {url: {k: v for k, v in found.items() if v.isprintable()}}
        if not found:
            self.wait_s = max(self.wait_s, min(len(reply.body) / BYTES_PER_S, LONGEST_S))
        return reply.body

    def close(self) -> None:
        pass

    def _url(self) -> str:
        if isinstance(self._place, str):
            return self._place
        try:
            return calendar_url((read_secret(self._place, "") or "").strip().strip("\"'"))
        except SetupError as error:
            raise InputError(str(error)) from None
        except ValueError as error:
            raise InputError(f"{self._place}: {error}") from None


class EntityCalendar:
    wait_s = float(MINUTE_S)

    def __init__(self, entity: str, config: Config, clock: Clock) -> None:
        self.name, self._settings, self._clock = entity, config.home_assistant, clock
        self._link: Any = None

    def fetch(self, afresh: bool) -> bytes | None:
        try:
            events = self._events()
        except SetupError as error:
            raise InputError(str(error)) from None
        except DeviceError as error:
            raise Unreachable(str(error)) from None
        lines = [line for event in events if isinstance(event, dict) for line in _as_ical(event)]
        return "\n".join(["BEGIN:VCALENDAR", *lines, "END:VCALENDAR"]).encode(errors="replace")

    def close(self) -> None:
        if self._link:
            self._link.close()

    def _events(self) -> list[Any]:
        from hw.links.home_assistant import HomeAssistantLink

        link = self._link = self._link or HomeAssistantLink(self._settings, self._clock)
        (entity,) = link.read(self.name)
        if not entity.exists:
            raise InputError(link.missing(self.name))
        if entity.word == "unavailable":
            raise Unreachable("it is unavailable in Home Assistant")
        today = link.now() // DAY_S * DAY_S
        span = {"start_date_time": iso(today - DAY_S), "end_date_time": iso(today + ENTITY_AHEAD_S)}
        reply = link.query("calendar", "get_events", entity_id=self.name, **span)
        # A calendar in the cloud may answer later than the link waits. Each read takes in replies.
        for _ in range(DOWNLOAD_S):
            if reply.done:
                break
            time.sleep(1)
            link.read(self.name)
        if reply.error or not reply.done:
            raise Unreachable(f"calendar.get_events failed: {reply.error or 'no answer'}")
        try:
            return list(reply.result["response"][self.name]["events"])
        except (LookupError, TypeError):
            raise InputError("calendar.get_events has no events for it") from None


def _as_ical(event: dict[str, Any]) -> list[str]:
    """Home Assistant has worked out the repeats, and gives no UID."""
    start = str(event.get("start"))
    with contextlib.suppress(ValueError, OverflowError):
        if (moment := datetime.fromisoformat(start)).tzinfo:
            start = f"{moment.astimezone(UTC):%Y%m%dT%H%M%SZ}"
    texts = {name: str(event.get(name) or "") for name in ("summary", "description", "status")}
    lines = [text_line(name.upper(), text) for name, text in texts.items()]
    return ["BEGIN:VEVENT", text_line("DTSTART", start), *lines, "END:VEVENT"]


def _is_nearby(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_private
    except ValueError:
        return "." not in host or host.endswith((".local", ".lan", ".home.arpa"))
