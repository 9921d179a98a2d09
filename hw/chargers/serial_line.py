"""A switch or charger that takes its setpoint over the serial line protocol."""

import time

from hw.chargers import levels
from hw.clock import Clock
from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, DeviceError, Reading
from hw.links.line import LineLink
from hw.links.pacing import patience_s
from hw.vehicles.serial_line import line_on
from hw.wiring import Rating, Wiring, required

REPEAT_S = 2  # the protocol promises 5 s, and calls may come late
OBEY_WITHIN_S = 10
ECHO_TOLERANCE_KW = 0.051  # a device may print one decimal


class SerialCharger:
    """The device need not send anything, so silence is not an error here."""

    def __init__(self, link: LineLink, capabilities: Capabilities, clock: Clock) -> None:
        self.link = link
        self.capabilities = capabilities
        self._clock = clock
        self._sent_kw: float | None = None
        self._sent_at = (0.0, 0.0)  # on the injected clock and on the real one
        self._changed_at = 0.0

    def read(self) -> Reading:
        return self.link.reading()

    def set_power(self, kw: float) -> None:
        kw = levels.known_level(self.capabilities, kw)
        now = (self._clock.monotonic(), time.monotonic())
        waited_s = max(now[0] - self._sent_at[0], now[1] - self._sent_at[1])
        if kw != self._sent_kw:
            self._changed_at = now[0]
        if kw != self._sent_kw or waited_s >= REPEAT_S:
            self._sent_kw = None
            self.link.send(kw)
            self._sent_kw, self._sent_at = kw, now
        self._confirm(kw)

    def release(self, max_kw: float | None = None) -> None:
        self.set_power(levels.highest_within(self.capabilities, max_kw))

    def close(self) -> None:
        self.link.close()

    def _confirm(self, kw: float) -> None:
        """Possible only with a device that echoes its setpoint."""
        echoed_kw, echoed_at = self.link.echo or (kw, 0)
        overdue = echoed_at - self._changed_at > patience_s(OBEY_WITHIN_S, self._clock)
        if overdue and abs(echoed_kw - kw) > ECHO_TOLERANCE_KW:
            raise DeviceError(f"the device on {self.link.port} keeps {echoed_kw:g} kW, not {kw:g}")


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    return levels.switched(settings, rating, discharges=True)


def open_charger(wiring: Wiring) -> SerialCharger:
    shared = wiring.vehicle.port if wiring.vehicle.backend == "serial" else None
    port = required(wiring.charger.port or shared, "charger.port", '"/dev/ttyUSB1"')
    return SerialCharger(
        line_on(port, wiring), capabilities(wiring.charger, wiring.rating), wiring.clock
    )
