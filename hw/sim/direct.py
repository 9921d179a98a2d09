"""The `simulated` back ends, which read and charge a simulated car with no wire between."""

from dataclasses import replace

from tzlocal import get_localzone

from hw.chargers import levels
from hw.device_settings import ChargerSettings
from hw.devices import Capabilities, Reading
from hw.sim.car import SimulatedCar
from hw.sim.commuter import commuter_drives
from hw.wiring import Rating, Wiring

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


class SimulatedCharger:
    def __init__(self, car: SimulatedCar, capabilities: Capabilities) -> None:
        self.car = car
        self.capabilities = capabilities

    def read(self) -> Reading:
        car = self.car.reading()
        return Reading(plugged=car.plugged, power_kw=car.power_kw)

    def set_power(self, kw: float) -> None:
        self.car.offer(levels.known_level(self.capabilities, kw))

    def release(self, max_kw: float | None = None) -> None:
        self.set_power(levels.highest_within(self.capabilities, max_kw))

    def close(self) -> None:
        pass


def capabilities(settings: ChargerSettings, rating: Rating) -> Capabilities:
    switched = levels.switched(settings, rating, discharges=True)
    return replace(switched, metered=True, stores_setpoint=False)


def open_charger(wiring: Wiring) -> SimulatedCharger:
    """Beside a real vehicle back end it charges a parked car of its own, as a dry run."""
    car = wiring.shared(SimulatedCar, lambda: SimulatedCar(wiring.rating, wiring.clock))
    return SimulatedCharger(car, capabilities(wiring.charger, wiring.rating))
