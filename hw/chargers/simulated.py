"""Charges a simulated car directly, with no wire between."""

from dataclasses import replace

from hw.chargers import levels
from hw.chargers.settings import ChargerSettings
from hw.devices import Capabilities, Reading
from hw.sim.car import SimulatedCar
from hw.wiring import Rating, Wiring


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
    return replace(levels.switched(settings, rating, discharges=True), metered=True)


def open_charger(wiring: Wiring) -> SimulatedCharger:
    """Beside a real vehicle back end it charges a parked car of its own, as a dry run."""
    car = wiring.shared(SimulatedCar, lambda: SimulatedCar(wiring.rating, wiring.clock))
    return SimulatedCharger(car, capabilities(wiring.charger, wiring.rating))
