"""Checks the meter against the setpoint and the state of charge, since meters stick too."""

import math

from controller.control.car.state import Car
from controller.time import MINUTE_S

FLOWING_KW = 0.1
PAUSE_S = 2 * MINUTE_S  # longer than a wake attempt, and than a meter takes to follow a stop
LAST_RISE_S = MINUTE_S  # by now the car has reported what went in before the meter fell
RISE_POINTS = 1


class MeterCheck:
    def __init__(self) -> None:
        self._offered_at = -math.inf
        self._idle_since: float | None = None
        self._idle_soc: float | None = None
        self._dead = False

    def note_setpoint(self, set_kw: float, mono: float) -> None:
        if set_kw > 0:
            self._offered_at = mono

    def paused(self, mono: float) -> bool:
        """Power that is metered now was not offered, and may be only the meter's last value."""
        return mono - self._offered_at > PAUSE_S

    def checked(self, car: Car, mono: float) -> Car:
        """Without its meter, if that shows nothing while the state of charge rises."""
        if car.power_kw is None or abs(car.power_kw) > FLOWING_KW or not car.at_our_charger:
            self._dead, self._idle_since, self._idle_soc = False, None, None
        elif self.paused(mono) or car.soc is None:
            self._idle_since = self._idle_soc = None
        elif self._idle_since is None:
            self._idle_since = mono
        elif self._idle_soc is None:
            self._idle_soc = car.soc if mono - self._idle_since >= LAST_RISE_S else None
        elif car.soc >= self._idle_soc + RISE_POINTS:
            self._dead = True
        return car._replace(power_kw=None, charging=None) if self._dead else car
