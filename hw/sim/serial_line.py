"""A microcontroller that reports a car and switches its charging, on the serial line protocol."""

import math

from hw.links import line_format
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, SerialEmulator
from hw.sim.wire import Wire

REPORT_S = 1


class LineEmulator(SerialEmulator):
    """It lets the car charge until it is told otherwise, and holds the last setpoint."""

    terminator = b"\n"
    stationary = False

    def __init__(self, car: SimulatedCar, wire: Wire, checksum: bool = True) -> None:
        super().__init__(car, wire)
        self._checksum = checksum

    @property
    def config(self) -> Config:
        return {
            "vehicle": {"backend": "serial", "port": self.wire.path, "checksum": self._checksum},
            "charger": {"backend": "serial", "port": self.wire.path, "checksum": self._checksum},
        }

    def _boot(self) -> None:
        self.set_kw = self.car.rating.charge_kw
        self._reported_at = -math.inf
        self._reported: dict[str, object] = {}

    def _offer_kw(self) -> float:
        return self.set_kw

    def _receive(self, message: bytes) -> None:
        line = line_format.decode(message)
        if line is None or (self._checksum and not line.checksummed):
            return self._refuse_garbled(message)
        kw, rating = line.content.get("set_kw"), self.car.rating
        if not isinstance(kw, int | float) or not -rating.discharge_kw <= kw <= rating.charge_kw:
            return self._refuse(f"a setpoint beyond the rating: {message!r}")
        self.commands += kw != self.set_kw
        self.set_kw = float(kw)
        return None

    def _tick(self) -> None:
        super()._tick()
        car, now = self.car.report(), self.clock.monotonic()
        report = {name: getattr(car, name) for name in line_format.FLAGS}
        report |= {
            name: None if (value := getattr(car, name)) is None else round(value, 2)
            for name in line_format.RANGES
        }
        report[line_format.ECHO] = self.set_kw
        changed = any(
            report[name] != self._reported.get(name) for name in (*line_format.FLAGS, "power_kw")
        )
        if changed or now - self._reported_at >= REPORT_S:
            self.wire.write(line_format.encode(report, self._checksum))
            self._reported, self._reported_at = report, now
