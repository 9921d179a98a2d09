"""A switch or charger that takes its setpoint over the serial line protocol."""

import time

from hw.chargers import levels
from hw.chargers.settings import ChargerSettings
from hw.clock import Clock
from hw.devices import Capabilities, Reading
from hw.links.line import LineLink
from hw.vehicles.serial_line import line_on
from hw.wiring import Rating, Wiring, required

REPEAT_S = 2  # the protocol promises 5 s, and calls may come late


class SerialCharger:
    """The device need never speak, so silence is no error here."""

    def __init__(self, link: LineLink, capabilities: Capabilities, clock: Clock) -> None:
        self.link = link
        self.capabilities = capabilities
        self._clock = clock
        self._sent_kw: float | None = None
        self._sent_at = (0.0, 0.0)  # on the injected clock and on the real one

    def read(self) -> Reading:
        return self.link.reading()

    def set_power(self, kw: float) -> None:
        kw = levels.known_level(self.capabilities, kw)
        now = (self._clock.monotonic(), time.monotonic())
        waited_s = max(now[0] - self._sent_at[0], now[1] - self._sent_at[1])
        if kw != self._sent_kw or waited_s >= REPEAT_S:
            self._sent_kw = None
            self.link.send(kw)
            self._sent_kw, self._sent_at = kw, now

    def release(self, max_kw: float | None = None) -> None:
        self.set_power(levels.highest_within(self.capabilities, max_kw))

    def close(self) -> None:
        self.link.close()


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    return levels.switched(settings, rating, discharges=True)


def open_charger(wiring: Wiring) -> SerialCharger:
    shared = wiring.vehicle.port if wiring.vehicle.backend == "serial" else None
    port = required(wiring.charger.port or shared, "charger.port", '"/dev/ttyUSB1"')
    return SerialCharger(
        line_on(port, wiring), capabilities(wiring.charger, wiring.rating), wiring.clock
    )
