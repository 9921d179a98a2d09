"""A switch or charger that takes its setpoint over the serial line protocol."""

import time
from dataclasses import replace

from hw.chargers import levels
from hw.chargers.button import ButtonPress
from hw.clock import Clock
from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, DeviceError, Fallback, Reading
from hw.links.line import LineLink
from hw.links.pacing import patience_s
from hw.vehicles.serial_line import line_on
from hw.wiring import Rating, Wiring, required

REPEAT_S = 2  # the protocol promises 5 s, and calls may come late
OBEY_WITHIN_S = 10
ECHO_TOLERANCE_KW = 0.051  # a device may print one decimal
ECHO_TOLERANCE_S = 30
LEAST_RESUME_S = 90  # so that a fallback which is due does not start between two of our lines


class SerialCharger:
    """The device need not send anything, so silence is not an error here."""

    def __init__(self, link: LineLink, capabilities: Capabilities, clock: Clock) -> None:
        self.link = link
        self.capabilities = capabilities
        self._clock = clock
        self._sent_kw: float | None = None
        self._sent_at = (0.0, 0.0)  # on the injected clock and on the real one
        self._changed_at = 0.0
        self._fallback: Fallback | None = None
        self._sent_fallback: Fallback | None = None
        self._button = ButtonPress(clock)
        self._presses = 0

    def read(self) -> Reading:
        reading = self.link.reading()
        if (presses := self.link.presses) != self._presses:
            self._presses = presses
            self._button.notice()
        return replace(
            reading, button_pressed=self._button.report(), fallback_start=self._confirmed_start()
        )

    def set_fallback(self, fallback: Fallback | None) -> None:
        self._fallback = fallback and replace(
            fallback, kw=levels.highest_within(self.capabilities, fallback.kw)
        )

    def set_power(self, kw: float) -> None:
        kw = levels.known_level(self.capabilities, kw)
        self._send(kw, None if kw else self._fallback)

    def release(self, max_kw: float | None = None) -> None:
        self._send(levels.highest_within(self.capabilities, max_kw), None)

    def close(self) -> None:
        self.link.close()

    def _send(self, kw: float, fallback: Fallback | None) -> None:
        now = (self._clock.monotonic(), time.monotonic())
        waited_s = max(now[0] - self._sent_at[0], now[1] - self._sent_at[1])
        if kw != self._sent_kw:
            self._changed_at = now[0]
        if (kw, fallback) != (self._sent_kw, self._sent_fallback) or waited_s >= REPEAT_S:
            self._sent_kw = None
            self.link.send(kw, (self._resume_s(fallback), fallback.kw) if fallback else None)
            self._sent_kw, self._sent_fallback, self._sent_at = kw, fallback, now
        self._confirm(kw)

    def _resume_s(self, fallback: Fallback) -> int:
        """A time from now, since the device need not have a clock."""
        least_s = patience_s(LEAST_RESUME_S, self._clock)
        return round(max(fallback.start - self._clock.now(), least_s))

    def _confirmed_start(self) -> float | None:
        fallback, held = self._sent_fallback, self.link.resume()
        if fallback is None or held is None:
            return None
        seconds, kw = held
        late_s = abs(self._clock.now() + seconds - fallback.start)
        on_time = late_s <= patience_s(ECHO_TOLERANCE_S, self._clock)
        return fallback.start if on_time and abs(kw - fallback.kw) <= ECHO_TOLERANCE_KW else None

    def _confirm(self, kw: float) -> None:
        """Possible only with a device that echoes its setpoint."""
        echoed_kw, echoed_at = self.link.echo or (kw, 0)
        overdue = echoed_at - self._changed_at > patience_s(OBEY_WITHIN_S, self._clock)
        if overdue and abs(echoed_kw - kw) > ECHO_TOLERANCE_KW:
            raise DeviceError(f"the device on {self.link.port} keeps {echoed_kw:g} kW, not {kw:g}")


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    return replace(levels.switched(settings, rating, discharges=True), stores_setpoint=False)


def open_charger(wiring: Wiring) -> SerialCharger:
    shared = wiring.vehicle.port if wiring.vehicle.backend == "serial" else None
    port = required(wiring.charger.port or shared, "charger.port", '"/dev/ttyUSB1"')
    return SerialCharger(
        line_on(port, wiring), capabilities(wiring.charger, wiring.rating), wiring.clock
    )
