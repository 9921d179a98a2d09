"""What is really wrong in the simulated world. It never looks into the daemon."""

import math
from collections.abc import Iterable, Iterator

from controller.time import HOUR_S, MINUTE_S, next_time
from hw.sim.car import SimulatedCar
from trials.harness.synthetic import KWH_PER_KM, ZONE
from trials.year.hardware import OUT_OF_RANGE
from trials.year.world import World

SLICE_S = 5 * MINUTE_S
LONGEST_OUTING_KM = 70
EARLIEST_MORNING = "07:00"
SIZE_TOLERANCE = 0.1
IGNORING_HABITS = {"needs_relative", "ignores_several_periods", "ignores_first_limit"}


class Truth:
    """Each fault and condition has a name. It notes when each began, and when it last held."""

    def __init__(self, world: World) -> None:
        self.now: set[str] = set()
        self.began: dict[str, float] = {}
        self.last: dict[str, float] = {}
        self._world = world
        self._sleeper: SimulatedCar | None = None

    def update(self, faults: Iterable[str]) -> None:
        time, before, self.now = self._world.now, self.now, {*faults, *self._conditions()}
        self.began |= dict.fromkeys(self.now - before, time)
        self.last |= dict.fromkeys(self.now | before, time)

    def since(self, time: float) -> set[str]:
        return {name for name, last in self.last.items() if last >= time}

    def points_for(self, km: float) -> float:
        return 100 * km * KWH_PER_KM / self._world.car.rating.capacity_kwh

    def best_soc(self, due: float) -> float:
        """What the car can hold by `due`, if all that is wrong now stays so."""
        world, car = self._world, self._world.car
        out_of_control = "charger unreachable" in self.now and not car.power_kw
        if out_of_control or not car.plugged_at_home or "car asleep" in self.now:
            return car.soc
        soc, time, top_kw = car.soc, world.now, car.rating.charge_kw
        while time < due:
            caps = [c.kw for c in world.commands if c.start <= time < c.end]
            kw = min([top_kw, *caps])
            if kw < top_kw and kw < self._least_kw:
                kw = min(kw, 0)
            kwh = min(kw, car.quirks.max_kw or math.inf) * min(SLICE_S, due - time) / HOUR_S
            soc += 100 * kwh * car.rating.charge_efficiency / car.rating.capacity_kwh
            soc, time = min(max(soc, 0), max(car.quirks.limit_soc, car.soc)), time + SLICE_S
        return soc

    def may_be_short(self) -> bool:
        """Of the longest outing and the reserve, when it leaves or at the earliest usual time."""
        world = self._world
        due = min(world.household.next_departure, next_time(EARLIEST_MORNING, world.now, ZONE))
        reserve_soc = world.computer.config.battery.reserve_soc
        return self.best_soc(due) < self.points_for(LONGEST_OUTING_KM) + reserve_soc

    @property
    def _least_kw(self) -> float:
        world = self._world
        on_off = world.setup.switch_in_car or world.setup.charger in ("relay", "serial")
        least_kw = world.hardware.charger.mains.kw(6) * world.car.quirks.draw_factor
        return math.inf if on_off else least_kw

    def _conditions(self) -> Iterator[str]:
        world, car, hardware = self._world, self._world.car, self._world.hardware
        served, battery = car.on_wallbox, world.computer.config.battery
        # Nothing is wrong with a wallbox that the car has merely left behind.
        if hardware.why_unreachable(hardware.charger) not in (None, OUT_OF_RANGE):
            yield "charger unreachable"
        if hardware.vehicle and hardware.why_unreachable(hardware.vehicle):
            yield "vehicle unreachable"
        # A pause hides sleep, and does not end it.
        sleeps_on = served is self._sleeper and served and not served.offered_kw
        self._sleeper = served if served and (served.ignores_offer or sleeps_on) else None
        if self._sleeper:
            yield "car asleep"
        if car.at_home and not car.plugged and world.household.forgets_plug:
            yield "not plugged in"
        if car.guest:
            yield "guest"
        if world.prices_until <= world.now:
            yield "prices missing"
        if any(command.kw < car.rating.charge_kw for command in world.commands):
            yield "held back"
        limited = any(c.type == "limit" and c.start <= world.now for c in world.commands)
        if limited and car.soc < battery.reserve_soc + 1:
            yield "limit below the reserve"
        if abs(car.rating.capacity_kwh / battery.capacity_kwh - 1) > SIZE_TOLERANCE:
            yield "other capacity"
        if car.quirks.draw_factor > 1 and world.home_kw > (served.offered_kw if served else 0):
            yield "more phases"
        if world.home_kw and not IGNORING_HABITS.isdisjoint(world.setup.charger_options):
            yield "ignored profile"
