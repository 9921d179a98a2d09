"""The car and the emulated devices of one scenario, and the configuration that reaches them."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hw.bench.replay import Replayer
from hw.bench.scenario import Scenario
from hw.bench.target import Cable, Target
from hw.clock import Clock
from hw.device_settings import BrokerSettings
from hw.devices import SetupError
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator, Quirks
from hw.sim.emulator import Emulator
from hw.sim.emulators import ON_A_WIRE, emulator_for
from hw.sim.house import SimulatedHouse
from hw.sim.ovms import OvmsEmulator
from hw.sim.serial_line import LineEmulator
from hw.sim.wire import Wire
from hw.wiring import Rating

PREFIX = "chargetide-bench"  # apart from any real car on the same broker
BAUD = 115200
ROLES = ("vehicle", "charger")
BATTERY = {
    "capacity_kwh": 60,
    "charge_kw": 7.4,
    "discharge_kw": 0,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.9,
}


class LineReporter(LineEmulator):
    def _switch(self) -> None:
        """Only reports the car; the charger emulator switches the power."""


class OvmsReporter(OvmsEmulator):
    def _switch(self) -> None:
        """Only reports the car; the charger emulator switches the power."""


class BenchDevices:
    """The car starts parked at home and unplugged. `stack` owns all that has to be closed."""

    def __init__(
        self,
        scenario: Scenario,
        target: Target,
        clock: Clock,
        zero: float,
        broker: BrokerSettings,
        folder: Path,
        stack: ExitStack,
    ) -> None:
        self._scenario, self._broker, self._folder, self._stack = scenario, broker, folder, stack
        self._far_ends: dict[str, str] = {}
        self.environment: dict[str, str] = {}
        self.car = SimulatedCar(_rating(scenario), clock, scenario.soc, quirks=scenario.car)
        self.car.unplug()
        start_hour = scenario.start.hour + scenario.start.minute / 60
        self.house = SimulatedHouse(scenario.house, start_hour) if scenario.house else None
        self.devices = {"charger": stack.enter_context(self._charger(target.charger_cable))}
        if scenario.one_device:
            self.devices["vehicle"] = self.devices["charger"]
        elif scenario.vehicle != "none":
            self.devices["vehicle"] = stack.enter_context(self._vehicle(target.vehicle_cable, zero))
        self.devices["charger"].set_options(**scenario.charger_options)
        if scenario.vehicle_options:
            self.devices["vehicle"].set_options(**scenario.vehicle_options)

    @property
    def adapter(self) -> Elm327Emulator | None:
        vehicle = self.devices.get("vehicle")
        return vehicle if isinstance(vehicle, Elm327Emulator) else None

    def violations(self) -> list[str]:
        return sorted({misuse for device in self.devices.values() for misuse in device.violations})

    def config(self, timezone: str, state_dir: str) -> str:
        host, port = self._broker.address
        table: dict[str, Any] = {
            "timezone": timezone,
            "state_dir": state_dir,
            "trust_clock": True,
            "battery": BATTERY,
            "vehicle": {"backend": "none"},
            "mqtt": {"host": host, "port": port, "prefix": PREFIX, "home_assistant": False},
            "web": {"enabled": False},
        }
        for role, device in self.devices.items():
            table |= {name: keys for name, keys in device.config.items() if name not in ROLES}
            table[role] = section = dict(device.config[role])
            if section.get("port") in self._far_ends:
                section["port"] = self._far_ends[section["port"]]
        if self._scenario.profile:
            table["vehicle"]["profile"] = self._scenario.profile
        for key, value in self._scenario.config.items():
            both = isinstance(value, dict) and isinstance(table.get(key), dict)
            table[key] = table[key] | value if both else value
        return "".join(_toml(table))

    def _wire(self, cable: Cable | None, baud: int) -> Wire:
        if cable:
            self._far_ends[cable.bench] = cable.controller
        return self._stack.enter_context(Wire(cable.bench if cable else None, baud))

    def _charger(self, cable: Cable | None) -> Emulator:
        backend = self._scenario.charger
        if backend != "relay":
            wire = self._wire(cable if backend in ON_A_WIRE else None, BAUD)
            return emulator_for(backend, self.car, wire, self._broker)
        try:
            from hw.bench.pins import FileRelay
        except ImportError:
            raise SetupError("the relay needs gpiozero: install the `gpio` extra") from None
        relay = FileRelay(self.car, self._folder)
        self.environment = relay.environment
        return relay

    def _vehicle(self, cable: Cable | None, zero: float) -> Emulator:
        scenario = self._scenario
        if scenario.vehicle == "ovms":
            return OvmsReporter(self.car, self._broker)
        if scenario.vehicle == "home-assistant":
            from hw.sim.home_assistant import HomeAssistantReporter  # it needs an extra

            return HomeAssistantReporter(self.car)
        wire = self._wire(cable, Quirks.baud if scenario.profile else BAUD)
        if scenario.recording:
            replayer = Replayer(self.car, wire, Path(scenario.recording), zero)
            if replayer.config.get("vehicle", {}).get("backend") != scenario.vehicle:
                raise SetupError(f"{scenario.recording} is not of a {scenario.vehicle} vehicle")
            return replayer
        if scenario.profile:
            return Elm327Emulator(self.car, wire, scenario.profile, model_year=scenario.model_year)
        return LineReporter(self.car, wire)


def _rating(scenario: Scenario) -> Rating:
    battery = scenario.config.get("battery", {})
    try:
        rating = Rating(**{key: float(battery.get(key, usual)) for key, usual in BATTERY.items()})
    except (AttributeError, TypeError, ValueError):
        raise SetupError("config.battery must be a table of numbers") from None
    if min(rating.capacity_kwh, rating.charge_efficiency, rating.discharge_efficiency) <= 0:
        raise SetupError("the capacity and efficiencies in config.battery must be above 0")
    return rating


def _toml(table: dict[str, Any]) -> Iterator[str]:
    sections = {key: value for key, value in table.items() if isinstance(value, dict)}
    yield from (_pair(key, value) + "\n" for key, value in table.items() if key not in sections)
    for name, section in sections.items():
        yield f"\n[{name}]\n"
        yield from (_pair(key, value) + "\n" for key, value in section.items())


def _pair(key: str, value: Any) -> str:
    return f"{key if key.isidentifier() else json.dumps(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(*item) for item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)
