"""Measures the power that really flows at each state of charge, from which taper is learnt."""

from controller.config.sections import Battery
from controller.control.car.state import Car
from controller.habits.history import Charge
from controller.time import HOUR_S, MINUTE_S

RAMP_S = MINUTE_S
SHORTEST_S = 2 * MINUTE_S
METERED_POINTS = 2
UNMETERED_POINTS = 4  # the rise itself is then the measure, and whole points make it coarse


class ChargeSampler:
    def __init__(self) -> None:
        self._set_kw = 0.0
        self._start = self._last = self._soc = self._metered_kwh = 0.0

    def observe(self, car: Car, battery: Battery, set_kw: float, wall: float) -> Charge | None:
        elapsed_s, self._last = wall - self._last, wall
        metered = car.power_kw is not None
        flowing = car.power_kw != 0 if metered else not (car.soc_estimated or car.charging is False)
        if not (car.at_our_charger and flowing and set_kw > 0) or car.soc is None:
            self._set_kw = 0.0
            return None
        if set_kw != self._set_kw:
            self._set_kw, self._start = set_kw, wall + RAMP_S
        if wall - elapsed_s < self._start:
            self._restart(max(self._start, wall), car.soc)
            return None

        self._metered_kwh += (car.power_kw or 0) * elapsed_s / HOUR_S
        points, duration_s = car.soc - self._soc, wall - self._start
        if points < (METERED_POINTS if metered else UNMETERED_POINTS) or duration_s < SHORTEST_S:
            return None
        rise_kwh = points / 100 * battery.capacity_kwh / battery.charge_efficiency
        kwh = self._metered_kwh if metered else rise_kwh
        charge = Charge(
            self._start, wall, self._soc + points / 2, set_kw, kwh * HOUR_S / duration_s
        )
        self._restart(wall, car.soc)
        return charge

    def _restart(self, start: float, soc: float) -> None:
        self._start, self._soc, self._metered_kwh = start, soc, 0.0
