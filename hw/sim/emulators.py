"""The emulator for each charger back end, by its name."""

from collections.abc import Callable

from hw.device_settings import BrokerSettings
from hw.devices import SetupError
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Emulator
from hw.sim.goe import GoeEmulator
from hw.sim.openevse import OpenEvseEmulator
from hw.sim.openevse_wifi import OpenEvseWifiEmulator
from hw.sim.ovms import OvmsEmulator
from hw.sim.quasar import QuasarEmulator
from hw.sim.serial_line import LineEmulator
from hw.sim.wire import Wire

ON_A_WIRE: dict[str, Callable[[SimulatedCar, Wire], Emulator]] = {
    "serial": LineEmulator,
    "openevse": OpenEvseEmulator,
}
ON_A_BROKER: dict[str, Callable[[SimulatedCar, BrokerSettings], Emulator]] = {
    "openevse-wifi": OpenEvseWifiEmulator,
    "go-e": GoeEmulator,
    "ovms": OvmsEmulator,
}
EMULATED = (*ON_A_WIRE, *ON_A_BROKER, "ocpp", "home-assistant", "quasar", "relay")


def emulator_for(backend: str, car: SimulatedCar, wire: Wire, broker: BrokerSettings) -> Emulator:
    """Not yet started. It uses the wire, the broker or neither, as its device does."""
    if backend in ON_A_WIRE:
        return ON_A_WIRE[backend](car, wire)
    if backend in ON_A_BROKER:
        return ON_A_BROKER[backend](car, broker)
    if backend == "quasar":
        return QuasarEmulator(car)
    if backend == "ocpp":
        from hw.sim.ocpp import OcppEmulator  # these three need extras

        return OcppEmulator(car)
    if backend == "home-assistant":
        from hw.sim.home_assistant import HomeAssistantEmulator

        return HomeAssistantEmulator(car)
    if backend == "relay":
        from hw.sim.relay import RelayEmulator

        return RelayEmulator(car)
    raise SetupError(f"there is no emulator for {backend!r}; choose from {', '.join(EMULATED)}")
