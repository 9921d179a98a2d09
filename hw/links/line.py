"""The controller's end of the serial line protocol, which a vehicle and a charger may share."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from hw.clock import Clock
from hw.devices import DeviceError, Reading
from hw.links import line_format
from hw.links.pacing import patience_s
from hw.links.serial import SerialLink

log = logging.getLogger(__name__)

SILENCE_S = 600
LISTEN_S = 0.25  # real seconds; closing takes up to this long
# A state holds until the device changes it. A measurement expires unless it is repeated.
MEASUREMENTS = ("soc", "speed_kmh", "power_kw")
MEASUREMENT_LIFE_S = 120
STATES = ("plugged", "driving", "dc", "at_home", "fault")


class LineLink:
    """A thread reads the port and keeps the newest value of each field."""

    def __init__(
        self, serial: SerialLink, clock: Clock, checksum: bool, on_news: Callable[[], None]
    ) -> None:
        self.port = serial.port
        self.complaint: str | None = None  # about the last line that was not wholly understood
        self.heard_at: float | None = None
        self.echo: tuple[float, float] | None = None  # a setpoint, and when the device gave it
        self.presses = 0  # of the device's button
        self._resume: tuple[float, float, float] | None = None  # seconds, kW, and when it said so
        self._serial = serial
        self._clock = clock
        self._needs_checksum = self._sends_checksum = checksum
        self._on_news = on_news
        self._fields: dict[str, tuple[Any, float]] = {}
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._listener: threading.Thread | None = None
        self._created_at = clock.monotonic()

    def reading(self) -> Reading:
        self._connect()
        with self._lock:
            if self.heard_at is None:
                return Reading()
            now, values, ages = self._clock.monotonic(), {}, {}
            for name, (value, at) in self._fields.items():
                expired = name in MEASUREMENTS and self.heard_at - at > MEASUREMENT_LIFE_S
                if value is not None and not expired:
                    values[name], ages[name] = value, now - at
            age_s = ages.get("power_kw", now - self.heard_at)
            soc_age_s = ages.get("soc", age_s)
            return Reading(
                **values, age_s=age_s, soc_age_s=None if soc_age_s == age_s else soc_age_s
            )

    def resume(self) -> tuple[float, float] | None:
        """The seconds until the device says that it will end a pause, and the power from then."""
        if (resume := self._resume) is None:
            return None
        seconds, kw, said_at = resume
        age_s = self._clock.monotonic() - said_at
        fresh = age_s <= patience_s(MEASUREMENT_LIFE_S, self._clock)
        return (seconds - age_s, kw) if fresh else None

    def raise_if_silent(self) -> None:
        since = self._created_at if self.heard_at is None else self.heard_at
        if self._clock.monotonic() - since > patience_s(SILENCE_S, self._clock):
            raise DeviceError(
                f"no readable line on {self.port} for over {SILENCE_S // 60} minutes; "
                "check the device, its cable and the baud rate"
            )

    def send(self, set_kw: float, resume: tuple[int, float] | None = None) -> None:
        """`resume` is in how many seconds, and at what power, the device should end a pause."""
        self._connect()
        content = {"set_kw": set_kw}
        if resume:
            content |= {line_format.RESUME_S: resume[0], line_format.RESUME_KW: resume[1]}
        self._serial.write(line_format.encode(content, self._sends_checksum))

    def close(self) -> None:
        self._closing.set()
        if self._listener:
            self._listener.join()
        self._serial.close()

    def _connect(self) -> None:
        if self._closing.is_set():
            raise DeviceError(f"{self.port} has been closed")
        self._serial.open()
        with self._lock:
            if self._listener is None or not self._listener.is_alive():
                self._listener = threading.Thread(target=self._listen, name="line", daemon=True)
                self._listener.start()

    def _listen(self) -> None:
        """Ends when the port fails. The next call reopens it, or reports why it cannot."""
        try:
            while not self._closing.is_set():
                data = self._serial.read_until(b"\n", LISTEN_S)
                if data and not data.isspace():
                    self._accept(data)
        except DeviceError as error:
            log.info("%s", error)

    def _accept(self, data: bytes) -> None:
        line = line_format.decode(data)
        if line is None:
            return self._complain(f"unreadable line {data[:60]!r}")
        if self._needs_checksum and not line.checksummed:
            return self._complain(f"no checksum on {data[:60]!r}")
        fields, refused = line_format.readable_fields(line.content)
        if refused:
            self._complain(f"wrong type or range for {', '.join(refused)} in {data[:60]!r}")
        with self._lock:
            before = self._states()
            self.heard_at = now = self._clock.monotonic()
            if line.content.keys() & line_format.ECHO_RANGES.keys():
                self._take_echo(fields, now)
            self.presses += bool(fields.pop(line_format.BUTTON, None))
            self._fields.update({name: (value, now) for name, value in fields.items()})
            self._sends_checksum = line.checksummed
            changed = self._states() != before
        if changed:
            self._on_news()
        return None

    def _take_echo(self, fields: dict[str, Any], now: float) -> None:
        """An echo is whole: one without a fallback says that the device holds none."""
        set_kw, seconds, kw = (fields.pop(name, None) for name in line_format.ECHO_RANGES)
        if set_kw is not None:
            self.echo = set_kw, now
        self._resume = None if seconds is None or kw is None else (seconds, kw, now)

    def _states(self) -> list[Any]:
        return [self.presses, *(self._fields.get(name, (None,))[0] for name in STATES)]

    def _complain(self, complaint: str) -> None:
        # A noisy line would otherwise fill the log.
        log.log(
            logging.DEBUG if self.complaint else logging.WARNING, "%s: %s", self.port, complaint
        )
        self.complaint = complaint
