"""The driver: unplugs, drives, comes home and plugs in, and never reads an alert."""

import math
import random
from collections import deque
from collections.abc import Callable
from functools import partial

from controller.time import HOUR_S, MINUTE_S
from hw.sim.car import Drive, SimulatedCar
from trials.harness.synthetic import KWH_PER_KM

HANDLING_S = 15, 75  # between the plug and the driver's seat
FAST_CHARGER_KW, FAST_CHARGE_S = 50, 12 * MINUTE_S
PUBLIC_AC_S = HOUR_S

Schedule = Callable[[float, Callable[[], object]], None]


class Household:
    def __init__(
        self, car: SimulatedCar, drives: list[Drive], at: Schedule, chance: random.Random
    ) -> None:
        self.forgets_plug = self.charges_in_public = False
        self.last_trip: Drive | None = None
        self._car, self._at, self._chance = car, at, chance
        self._coming = deque(drives)
        for drive in drives:
            at(drive.start - chance.uniform(*HANDLING_S), car.unplug)
            at(drive.start, self._set_off)

    @property
    def next_departure(self) -> float:
        """From home."""
        return next((drive.start for drive in self._coming if not drive.plugs_in), math.inf)

    @property
    def next_arrival(self) -> float:
        drives = (self.last_trip, *self._coming) if self._car.driving else self._coming
        return next((drive.end for drive in drives if drive and drive.plugs_in), math.inf)

    def plug_in(self) -> None:
        car = self._car
        leaving = self.next_departure - car.clock.now() <= HANDLING_S[1]
        if car.at_home and not (self.forgets_plug or car.guest or car.plugged or leaving):
            car.plug()

    def plug_in_soon(self) -> None:
        self._at(self._car.clock.now() + self._chance.uniform(*HANDLING_S), self.plug_in)

    def _set_off(self) -> None:
        drive = self.last_trip = self._coming.popleft()
        self._car.drive(drive.km, drive.end - drive.start, plugs_in=False, to_home=drive.plugs_in)
        self._at(drive.end, self.plug_in_soon if drive.plugs_in else self._stop_over)

    def _stop_over(self) -> None:
        car, way_home = self._car, self._coming[0]
        stranded = car.soc / 100 * car.rating.capacity_kwh < way_home.km * KWH_PER_KM
        if stranded or self.charges_in_public:
            fast = stranded or self._chance.random() < 0.5
            start = car.clock.now() + MINUTE_S
            self._at(start, partial(car.plug, at_home=False, dc_kw=FAST_CHARGER_KW * fast))
            end = start + (FAST_CHARGE_S if fast else PUBLIC_AC_S)
            self._at(min(end, way_home.start - HANDLING_S[1]), car.unplug)
