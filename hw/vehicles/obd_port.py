"""A car that is read through an ELM327 adapter on its OBD port."""

from hw.devices import Vehicle
from hw.vehicles.obd.profile import builtin_profiles
from hw.vehicles.obd.vehicle import ObdVehicle
from hw.wiring import Wiring, required


def open_vehicle(wiring: Wiring) -> Vehicle:
    settings = wiring.vehicle
    port = required(settings.port, "vehicle.port", '"/dev/ttyUSB0"')
    choices = " or ".join(f'"{name}"' for name in builtin_profiles())
    profile = required(settings.profile, "vehicle.profile", choices)
    return ObdVehicle(
        port, str(profile), wiring.clock, settings.baud, settings.min_voltage, settings.listen_only
    )
