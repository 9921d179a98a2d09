"""No link to the car, for a charger that reports the state of charge itself."""

from hw.devices import Reading
from hw.wiring import Wiring


class NoVehicle:
    def read(self, charger: Reading) -> Reading:
        return Reading()

    def close(self) -> None:
        pass


def open_vehicle(wiring: Wiring) -> NoVehicle:
    return NoVehicle()
