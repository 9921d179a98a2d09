"""A microcontroller that reports a car and switches its charging, on the serial line protocol."""

import math

from hw.devices import Reading
from hw.links import line_format
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, SerialEmulator
from hw.sim.wire import Wire

REPORT_S = 1


class LineEmulator(SerialEmulator):
    """It lets the car charge until it is told otherwise, and holds the last setpoint."""

    terminator = b"\n"
    stationary = False  # as an option, it is in a wallbox and knows only its plug and meter
    options = ("stationary", "holds_fallback")

    def __init__(self, car: SimulatedCar, wire: Wire, checksum: bool = True) -> None:
        super().__init__(car, wire)
        self._checksum = checksum
        self.holds_fallback = True  # if not, it ignores `resume_s` and `resume_kw`

    @property
    def config(self) -> Config:
        return {
            "vehicle": {"backend": "serial", "port": self.wire.path, "checksum": self._checksum},
            "charger": {"backend": "serial", "port": self.wire.path, "checksum": self._checksum},
        }

    def press_button(self) -> None:
        with self._lock:
            self.wire.write(line_format.encode({"button": True}, self._checksum))

    def _boot(self) -> None:
        self.set_kw = self.car.rating.charge_kw
        self._resume: tuple[float, float] | None = None  # when, and at what power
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
        self._hold(line.content.get("resume_s"), line.content.get("resume_kw"))
        return None

    def _hold(self, seconds: object, kw: object) -> None:
        """Each line replaces the fallback, so one without these fields cancels it."""
        self._resume = None
        if not self.holds_fallback or (seconds is None and kw is None):
            return
        most_kw = self.car.rating.charge_kw
        if isinstance(seconds, int) and isinstance(kw, int | float) and 0 <= kw <= most_kw:
            self._resume = self.clock.monotonic() + seconds, kw
        else:
            self._refuse(f"not a valid fallback: {kw} kW in {seconds} s")

    def _seen(self) -> Reading:
        if self.stationary:
            return Reading(plugged=self.car.on_wallbox is not None, power_kw=self._metered_kw())
        return self.car.report()

    def _tick(self) -> None:
        now = self.clock.monotonic()
        if self._resume and now >= self._resume[0]:
            self.set_kw, self._resume = self._resume[1], None
        super()._tick()
        car = self._seen()
        report = {name: getattr(car, name) for name in line_format.FLAGS}
        report |= {
            name: None if (value := getattr(car, name)) is None else round(value, 2)
            for name in line_format.RANGES
        }
        report[line_format.ECHO] = self.set_kw
        if self._resume:
            report |= {"resume_s": round(self._resume[0] - now), "resume_kw": self._resume[1]}
        changed = any(
            report.get(name) != self._reported.get(name)
            for name in (*line_format.FLAGS, "power_kw", "resume_kw")
        )
        if changed or now - self._reported_at >= REPORT_S:
            self.wire.write(line_format.encode(report, self._checksum))
            self._reported, self._reported_at = report, now
