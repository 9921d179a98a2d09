"""A simulated car behind an emulated adapter, read by the real driver over a pty."""

import contextlib
from dataclasses import dataclass

from hw.clock import ManualClock
from hw.devices import Reading
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator
from hw.sim.wire import Wire
from hw.vehicles.obd.elm327 import Elm327
from hw.vehicles.obd.vehicle import ObdVehicle
from hw.wiring import Rating

RATING = Rating(7.4, 0, 60, 0.9, 0.9)


@dataclass
class Garage:
    clock: ManualClock
    car: SimulatedCar
    adapter: Elm327Emulator
    vehicle: ObdVehicle
    driver: Elm327
    has_wallbox: bool = True

    def read(self):
        home = self.car.plugged_at_home
        wallbox = Reading(plugged=home, power_kw=self.car.power_kw if home else 0)
        return self.vehicle.read(wallbox if self.has_wallbox else Reading())

    def run(self, seconds, step_s=5):
        """The readings, one a step."""
        readings = []
        for _ in range(round(seconds / step_s)):
            self.clock.advance(step_s)
            readings.append(self.read())
        return readings

    def requests_in(self, seconds, step_s=5):
        before = self.adapter.requests
        self.run(seconds, step_s)
        return self.adapter.requests - before


@contextlib.contextmanager
def open_garage(profile, quirks=None, **settings):
    """Use `vehicle` or the bare `driver`, as only one can hold the port."""
    clock = ManualClock(1_767_600_000)
    car = SimulatedCar(RATING, clock, soc=60)
    with Wire() as wire, Elm327Emulator(car, wire, str(profile), quirks) as adapter:
        vehicle = ObdVehicle(wire.path, str(profile), clock, **settings)
        with contextlib.closing(vehicle), contextlib.closing(Elm327(wire.path)) as driver:
            yield Garage(clock, car, adapter, vehicle, driver)
