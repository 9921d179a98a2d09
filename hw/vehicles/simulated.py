"""Reads a simulated car directly, with no wire between."""

from tzlocal import get_localzone

from hw.devices import Reading
from hw.sim.car import SimulatedCar
from hw.sim.commuter import commuter_drives
from hw.wiring import Wiring

SIMULATED_DAYS = 366


class SimulatedVehicle:
    def __init__(self, car: SimulatedCar) -> None:
        self.car = car

    def read(self, charger: Reading) -> Reading:
        return self.car.reading()

    def close(self) -> None:
        pass


def open_vehicle(wiring: Wiring) -> SimulatedVehicle:
    def commuter() -> SimulatedCar:
        drives = commuter_drives(wiring.clock.now(), SIMULATED_DAYS, get_localzone(), seed=0)
        return SimulatedCar(wiring.rating, wiring.clock, drives=drives)

    return SimulatedVehicle(wiring.shared(SimulatedCar, commuter))
