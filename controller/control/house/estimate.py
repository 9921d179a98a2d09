"""The core's one view of the house: its meter, its record, and what follows from a silence."""

import math
from collections.abc import Iterable
from dataclasses import replace

from controller.control.car.estimate import CarEstimator
from controller.control.constraints import Constraints
from controller.control.events import Now
from controller.control.house.meter import SILENT_S, CarPower, HouseMeter
from controller.control.house.record import SurplusRecord
from controller.control.house.state import House
from controller.control.plan import PlanRequest
from controller.control.reasons import Reason
from controller.control.switch import Switch
from controller.habits.surplus import HouseQuarter, usual_load_kw
from controller.planning.policy import Worth
from controller.time import MINUTE_S

DEAD_S = MINUTE_S  # on top of the silence; a shorter gap changes no plan and raises no alert
JITTER_S = 3  # real time


class HouseEstimator:
    def __init__(self, quarters: Iterable[HouseQuarter], mono: float, speed: float) -> None:
        self.meter = HouseMeter(max(SILENT_S, JITTER_S * speed))
        self.record = SurplusRecord(quarters)
        self.dead = False
        self.reversed = False  # then it is as good as dead
        self.fuse_left_room = mono  # when it last did
        self._dead_s = max(DEAD_S, JITTER_S * speed)
        self._excused = mono

    def surplus_kw(self, mono: float) -> float | None:
        return None if self.meter.silent(mono) else self.meter.plain_surplus_kw

    def grid_kw(self, mono: float) -> float | None:
        """The whole house with the car."""
        reading = None if self.reversed or self.meter.silent(mono) else self.meter.reading
        return reading.grid_kw if reading else None

    def house(self, worth: Worth | None, mono: float) -> House:
        return House() if self.reversed else self.meter.house(worth, mono)

    def advance(self, before: Now, now: Now, elapsed_s: float) -> None:
        if not (before.doubt or now.doubt or self.reversed):
            self.record.add(self.surplus_kw(before.mono), before.wall, elapsed_s)

    def observe(
        self,
        estimator: CarEstimator,
        constraints: Constraints,
        switch: Switch,
        set_kw: float,
        mono: float,
    ) -> None:
        car = estimator.car
        on_cable = car.at_our_charger is not False or car.guest
        power = CarPower(estimator.grid_kw + estimator.unconfirmed_kw, None, estimator.metered_at)
        if on_cable and car.power_kw is not None:
            expected_kw = constraints.flowing_kw(set_kw, car.soc or 0.0)
            power = CarPower(expected_kw, car.power_kw, estimator.metered_at)
        self.meter.note_car(power, mono)
        # A computer in the car loses the meter on every trip.
        if not self.meter.silent(mono) or not on_cable or estimator.may_be_out(mono):
            self._excused = mono
        self.dead = self.reversed or mono - self._excused > self._dead_s
        if switch.kw or switch.reason is not Reason.FUSE:
            self.fuse_left_room = mono

    def load_kw(self, wall: float) -> float | None:
        """For `Constraints.load_kw`."""
        return None if self.dead else usual_load_kw(self.record.metered(wall), wall)

    def added_to(self, request: PlanRequest) -> PlanRequest:
        if self.dead:
            return request
        metered, weather = self.record.metered(request.wall), self.record.weather(request.wall)
        return replace(request, metered=metered, weather=weather)

    def alert(self, constraints: Constraints, wall: float) -> str | None:
        if not self.dead or self.reversed:
            return None
        in_force = constraints.within_house(constraints.commands.at(wall), None)
        if math.isinf(min(constraints.fuse_kw, in_force.site_max_kw)):
            meanwhile = "The car charges by price alone"
        elif kw := constraints.permitted(constraints.top_kw, in_force):
            meanwhile = f"The car charges at {kw:.1f} kW at most"
        else:
            meanwhile = "The car cannot charge"
        why = f": {self.meter.error}" if self.meter.error else ""
        return f"The house's meter is silent{why}. {meanwhile} until it reports again."
