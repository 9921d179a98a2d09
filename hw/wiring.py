"""All that a back end is given when it is opened."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from hw.clock import Clock
from hw.device_memory import DeviceMemory
from hw.device_settings import (
    BrokerSettings,
    ChargerSettings,
    HomeAssistantSettings,
    VehicleSettings,
)
from hw.devices import SetupError

T = TypeVar("T")


@dataclass(frozen=True)
class Rating:
    """The car's battery, and the power that car and charger can pass together."""

    charge_kw: float
    discharge_kw: float
    capacity_kwh: float
    charge_efficiency: float
    discharge_efficiency: float


@dataclass(frozen=True)
class Wiring:
    vehicle: VehicleSettings
    charger: ChargerSettings
    rating: Rating
    clock: Clock
    broker: BrokerSettings | None
    on_news: Callable[[], None]  # any thread may call it to have the devices read at once
    home_assistant: HomeAssistantSettings | None = None
    state_dir: Path | None = None
    read_only: bool = False  # `chargetide check` looks at the devices and saves nothing
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def shared(self, key: Hashable, create: Callable[[], T]) -> T:
        """The same object for the vehicle and the charger, where they are one device."""
        if key not in self._shared:
            self._shared[key] = create()
        return cast(T, self._shared[key])

    def memory(self, name: str) -> DeviceMemory:
        """For what a back end learns of its device and needs again after a restart."""
        return self.shared(
            (DeviceMemory, name), lambda: DeviceMemory(self.state_dir, name, self.read_only)
        )

    def needed_broker(self, backend: str) -> BrokerSettings:
        if self.broker is None:
            raise SetupError(f"the {backend} back end needs a broker: add [mqtt] with its host")
        return self.broker


def required(value: T | None, key: str, example: str) -> T:
    """`key` is like "charger.port"."""
    if value is None:
        section, name = key.split(".")
        other = ", or choose another backend there" * (section in ("vehicle", "charger"))
        raise SetupError(f"set {name} under [{section}], for example {name} = {example}{other}")
    return value
