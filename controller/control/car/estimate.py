"""Merges what the car and the charger say into one `Car`."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from controller.control.car.soc_estimate import SocEstimate
from controller.control.car.state import Car
from controller.control.constraints import Constraints
from controller.time import MINUTE_S
from hw.devices import Reading

Device = Literal["vehicle", "charger"]

MOVING_KMH = 1.0
SURELY_MOVING_KMH = 5.0
ARRIVING_S = 5  # the car's word and the charger's come in either order
FLOWING_KW = 0.1
LIVE_S = 90  # of speed and power
STALE_S = 15 * MINUTE_S  # of all else; a parked car may report only every ten minutes
GRACE_S = 20  # a device may fail for this long before its last word is dropped
BLIND_S = 10 * MINUTE_S


@dataclass
class _Source:
    reading: Reading = field(default_factory=Reading)
    taken: float = 0.0
    error: str | None = None
    failing_since: float | None = None

    def fail(self, error: str, mono: float) -> None:
        self.error = error
        if self.failing_since is None:
            self.failing_since = mono

    def failed(self, mono: float) -> bool:
        return self.failing_since is not None and mono - self.failing_since >= GRACE_S

    def current(self, mono: float) -> Reading:
        age_s = mono - self.taken
        if self.failed(mono) or age_s > STALE_S:
            return Reading()
        if age_s > LIVE_S:
            return replace(self.reading, speed_kmh=None, power_kw=None, charging=None)
        return self.reading


class CarEstimator:
    def __init__(self, stationary_charger: bool, mono: float, hung_s: float) -> None:
        self.car = Car()
        self.soc_estimate = SocEstimate()
        self.grid_kw = 0.0  # metered where there is a meter, else estimated
        self._stationary = stationary_charger
        self._sources: dict[Device, _Source] = {"vehicle": _Source(), "charger": _Source()}
        self._setpoint = _Source()
        self._heard: dict[Device, float] = {"vehicle": mono, "charger": mono}
        self._hung_s = hung_s
        self._accounted_for = mono  # when the car was last known not to be using energy unseen
        self._was_out = False
        self._arrived = -math.inf
        self._agreed = mono

    def hear(self, device: Device, reading: Reading, constraints: Constraints, mono: float) -> None:
        self._sources[device] = _Source(reading, mono - reading.age_s)
        self._heard[device] = mono
        other = self._sources["vehicle"].current(mono)
        if reading.soc is not None and (device == "vehicle" or other.soc is None):
            self.soc_estimate.offer(
                reading.soc, reading.age_s, mono, self._pace(reading, constraints, mono)
            )

    def _pace(self, reading: Reading, constraints: Constraints, mono: float) -> float | None:
        """The most points a second by which the charge can have moved, if that is known."""
        if (self._was_out and reading.plugged) or mono - self._arrived < ARRIVING_S:
            return math.inf  # a whole trip may have gone by unseen
        swing_kw = max(constraints.top_kw, -constraints.levels_kw[0])
        return 2 * constraints.soc_per_s(swing_kw) if self.car.at_our_charger else None

    def fail(self, device: Device, error: str, mono: float) -> None:
        self._sources[device].fail(error, mono)
        self._heard[device] = mono

    def confirm_setpoint(self, error: str | None, mono: float) -> None:
        if error is None:
            self._setpoint = _Source()
        else:
            self._setpoint.fail(error, mono)

    def error(self, device: Device, mono: float) -> str | None:
        if self._sources[device].failed(mono):
            return self._sources[device].error
        if device == "charger" and self._setpoint.failed(mono):
            return self._setpoint.error
        return "it has stopped answering" if mono - self._heard[device] > self._hung_s else None

    def advance(self, constraints: Constraints, elapsed_s: float) -> None:
        self.soc_estimate.carry(constraints.soc_per_s(self.grid_kw) * elapsed_s)

    def update(self, mono: float) -> Car:
        vehicle = self._sources["vehicle"].current(mono)
        charger = self._sources["charger"].current(mono)
        car = _merge(vehicle, charger)
        if self._stationary and self._elsewhere(vehicle, charger, mono):
            car = car._replace(away=True)

        if car.at_our_charger and self._was_out:
            self._arrived = mono
            self.soc_estimate.forget_if_older(mono - STALE_S)
        if car.at_our_charger is not None:
            self._was_out = not car.at_our_charger
        unwatched = car.driving or car.away or car.dc or self.error("vehicle", mono)
        if car.at_our_charger or not unwatched:
            self._accounted_for = mono
        elif mono - self._accounted_for > BLIND_S:
            self.soc_estimate.forget_if_older(mono - BLIND_S)

        soc, estimated = self.soc_estimate.read(mono)
        self.car = car._replace(soc=soc, soc_estimated=estimated)
        return self.car

    def _elsewhere(self, vehicle: Reading, wallbox: Reading, mono: float) -> bool:
        """The car is on some charger, and the wallbox has had time to say that it is not this."""
        drawing = vehicle.plugged or vehicle.charging or (vehicle.power_kw or 0) > FLOWING_KW
        if not (drawing and wallbox.plugged is False):
            self._agreed = mono
        return mono - self._agreed > LIVE_S

    def note_setpoint(self, constraints: Constraints, set_kw: float, mono: float) -> None:
        car = self.car
        if car.at_our_charger is False:
            self.grid_kw = 0.0
        elif car.power_kw is not None:
            self.grid_kw = car.power_kw
        elif set_kw > 0 and (car.charging is False or self.error("charger", mono)):
            self.grid_kw = 0.0
        elif set_kw > 0 and not (car.plugged or car.charging):
            self.grid_kw = 0.0  # with no sign of a plug, counting energy in could strand the car
        else:
            self.grid_kw = constraints.flowing_kw(set_kw, car.soc or 0.0)


def _merge(vehicle: Reading, charger: Reading) -> Car:
    plugged = vehicle.plugged if charger.plugged is None else charger.plugged
    driving = vehicle.driving
    if plugged and (driving or vehicle.speed_kmh is not None):
        # Neither a wandering satellite fix nor a stuck flag may keep a plugged-in car uncharged.
        driving = (vehicle.speed_kmh or 0) >= SURELY_MOVING_KMH
    elif vehicle.speed_kmh is not None:
        driving = vehicle.speed_kmh >= MOVING_KMH or bool(driving)
    return Car(
        plugged=plugged,
        driving=driving,
        away=vehicle.at_home is False or charger.at_home is False,
        # The car calls our own bidirectional charger DC too, so the charger's word counts.
        dc=bool(vehicle.dc if charger.dc is None else charger.dc),
        fault=charger.fault,
        power_kw=vehicle.power_kw if charger.power_kw is None else charger.power_kw,
        charging=vehicle.charging if charger.charging is None else charger.charging,
        odometer_km=vehicle.odometer_km or None,
    )
