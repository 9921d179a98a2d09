"""Finds and opens the back ends that the settings name.

A vehicle back end is a module with `open_vehicle`. A charger back end is a module with
`capabilities` and `open_charger`. Other packages register theirs under the entry point groups
`chargetide.vehicles` and `chargetide.chargers`.
"""

import difflib
import importlib
from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Protocol

from hw.clock import Clock
from hw.device_settings import (
    BrokerSettings,
    ChargerSettings,
    HomeAssistantSettings,
    VehicleSettings,
)
from hw.devices import Capabilities, Charger, SetupError, Vehicle
from hw.wiring import Rating, Wiring

__all__ = ["BUILT_IN", "ON_A_PORT", "Rating", "charger_capabilities", "open_devices"]

BUILT_IN = {
    "vehicle": {
        "serial": "hw.vehicles.serial_line",
        "obd": "hw.vehicles.obd.vehicle",
        "ovms": "hw.vehicles.ovms",
        "home-assistant": "hw.vehicles.home_assistant",
        "none": "hw.vehicles.none",
        "simulated": "hw.sim.direct",
    },
    "charger": {
        "serial": "hw.chargers.serial_line",
        "openevse": "hw.chargers.openevse",
        "openevse-wifi": "hw.chargers.openevse_wifi",
        "go-e": "hw.chargers.goe",
        "ocpp": "hw.chargers.ocpp.backend",
        "home-assistant": "hw.chargers.home_assistant",
        "relay": "hw.chargers.relay",
        "quasar": "hw.chargers.quasar",
        "ovms": "hw.chargers.ovms",
        "simulated": "hw.sim.direct",
    },
}
ON_A_PORT = ("serial", "obd", "openevse")


class VehicleBackend(Protocol):
    def open_vehicle(self, wiring: Wiring) -> Vehicle: ...


class ChargerBackend(Protocol):
    def capabilities(self, settings: ChargerSettings, rating: Rating) -> Capabilities: ...

    def open_charger(self, wiring: Wiring) -> Charger: ...


def open_devices(
    vehicle: VehicleSettings,
    charger: ChargerSettings,
    rating: Rating,
    clock: Clock,
    broker: BrokerSettings | None,
    on_news: Callable[[], None] = lambda: None,
    home_assistant: HomeAssistantSettings | None = None,
    state_dir: Path | None = None,
    read_only: bool = False,
) -> tuple[Vehicle, Charger]:
    """No device is touched before the first call to it.

    `on_news` is called, from any thread, when a device reports a change such as a plug-in.
    """
    vehicle_backend: VehicleBackend = _backend("vehicle", vehicle)
    charger_backend: ChargerBackend = _backend("charger", charger)
    _refuse_a_clash(vehicle, charger)
    wiring = Wiring(
        vehicle, charger, rating, clock, broker, on_news, home_assistant, state_dir, read_only
    )
    return vehicle_backend.open_vehicle(wiring), charger_backend.open_charger(wiring)


def charger_capabilities(charger: ChargerSettings, rating: Rating) -> Capabilities:
    backend: ChargerBackend = _backend("charger", charger)
    return backend.capabilities(charger, rating)


def _refuse_a_clash(vehicle: VehicleSettings, charger: ChargerSettings) -> None:
    different = vehicle.backend != charger.backend
    if different and vehicle.port == charger.port is not None and vehicle.backend in ON_A_PORT:
        raise SetupError(
            f"the {vehicle.backend} vehicle and the {charger.backend} charger cannot share "
            f"{vehicle.port}; give each its own port"
        )


def _backend(kind: str, settings: VehicleSettings | ChargerSettings) -> Any:
    name, built_in = settings.backend, BUILT_IN[kind]
    if name in built_in:
        if settings.options:
            raise SetupError(f"{kind}.options is for add-on back ends, and {name} is built in")
        return importlib.import_module(built_in[name])
    added = {point.name.lower(): point for point in entry_points(group=f"chargetide.{kind}s")}
    if name not in added:
        known = [*built_in, *added]
        nearest = difflib.get_close_matches(name, known, n=1)
        hint = f" (did you mean {nearest[0]}?)" if nearest else ""
        raise SetupError(f"unknown {kind}.backend {name!r}{hint}; choose from {', '.join(known)}")
    try:
        return added[name].load()
    except Exception as error:  # another package's import can fail in any way
        raise SetupError(f"cannot load the {kind} back end {name}: {error!r}") from error
