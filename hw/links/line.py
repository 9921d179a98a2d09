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
            values = {
                name: value
                for name, (value, at) in self._fields.items()
                if name not in MEASUREMENTS or self.heard_at - at <= MEASUREMENT_LIFE_S
            }
            return Reading(**values, age_s=self._clock.monotonic() - self.heard_at)

    def raise_if_silent(self) -> None:
        since = self._created_at if self.heard_at is None else self.heard_at
        if self._clock.monotonic() - since > patience_s(SILENCE_S, self._clock):
            raise DeviceError(
                f"no readable line on {self.port} for over {SILENCE_S // 60} minutes; "
                "check the device, its cable and the baud rate"
            )

    def send(self, set_kw: float) -> None:
        self._connect()
        self._serial.write(line_format.encode({"set_kw": set_kw}, self._sends_checksum))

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
            if (echoed_kw := fields.pop(line_format.ECHO, None)) is not None:
                self.echo = echoed_kw, now
            self._fields.update({name: (value, now) for name, value in fields.items()})
            self._sends_checksum = line.checksummed
            changed = self._states() != before
        if changed:
            self._on_news()
        return None

    def _states(self) -> list[Any]:
        return [self._fields.get(name, (None,))[0] for name in STATES]

    def _complain(self, complaint: str) -> None:
        # A noisy line would otherwise fill the log.
        log.log(
            logging.DEBUG if self.complaint else logging.WARNING, "%s: %s", self.port, complaint
        )
        self.complaint = complaint
