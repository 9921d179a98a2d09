"""The emulated devices of one run, and whether the computer can reach each of them."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hw.bench.devices import LineReporter, OvmsReporter
from hw.device_settings import BrokerSettings
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator
from hw.sim.emulator import Emulator
from hw.sim.emulators import emulator_for
from hw.sim.home_assistant import HomeAssistantReporter
from hw.sim.mqtt_device import MqttEmulator
from trials.year.links import DirectBroker, DirectWire, joined_in_process
from trials.year.setups import Setup

BROKER = BrokerSettings(host="127.0.0.1")  # never dialled
OUT_OF_RANGE = "the computer was out with the car"


class Hardware:
    def __init__(self, setup: Setup, car: SimulatedCar, folder: Path, stack: ExitStack) -> None:
        self.broker = DirectBroker()
        self.broker_runs = self.computer_on = True
        self.pulled: set[Emulator] = set()  # whose own data link has failed
        self.devices: list[Emulator] = []
        self._setup, self._car, self._folder = setup, car, folder
        self._cut_off: set[Emulator] = set()
        stack.enter_context(joined_in_process(self.broker, self.devices))
        self.charger = emulator_for(setup.charger, car, DirectWire("charger"), BROKER)
        self.vehicle = self._vehicle()
        self.devices += dict.fromkeys(filter(None, (self.charger, self.vehicle)))
        for device in self.devices:
            device.threaded = False
            stack.enter_context(device)
        self.charger.set_options(**setup.charger_options)
        if self.vehicle:
            self.vehicle.set_options(**setup.vehicle_options)

    @property
    def config(self) -> dict[str, Any]:
        sections: dict[str, Any] = {"vehicle": {"backend": "none"}, "mqtt": BROKER.model_dump()}
        for role, device in (("vehicle", self.vehicle), ("charger", self.charger)):
            if device:
                wanted = device.config.keys() & {role, "home_assistant"}
                sections |= {name: device.config[name] for name in wanted}
        return sections

    @property
    def in_range(self) -> bool:
        """Of the home's network."""
        return not self._setup.computer_in_car or self._car.at_home

    def why_unreachable(self, device: Emulator) -> str | None:
        if not self.computer_on:
            return "the computer was off"
        if device in self.pulled:
            return "its data link had failed"
        if isinstance(device, MqttEmulator) and not self.broker_runs:
            return "its broker was down"
        travels = device is self.vehicle or self._setup.charger == "relay"
        return None if self.in_range or travels else OUT_OF_RANGE

    def follow_reach(self) -> None:
        self.broker.set_state(self.broker_runs, self.computer_on and self.in_range)
        for device in self.devices:
            on_broker = isinstance(device, MqttEmulator)
            cut_off = device in self.pulled if on_broker else bool(self.why_unreachable(device))
            if cut_off and device not in self._cut_off:
                self._cut_off.add(device)
                device.pull_cable()
            elif not cut_off and device in self._cut_off:
                self._cut_off.remove(device)
                device.reconnect()

    def step(self) -> None:
        self.broker.deliver()
        for device in self.devices:
            device.step()
        self.broker.deliver()

    def _vehicle(self) -> Emulator | None:
        setup, car = self._setup, self._car
        if setup.switch_in_car or setup.vehicle == setup.charger == "home-assistant":
            return self.charger
        match setup.vehicle:
            case "obd":
                return Elm327Emulator(car, DirectWire("vehicle"), self._profile())
            case "ovms":
                return OvmsReporter(car, BROKER)
            case "home-assistant":
                return HomeAssistantReporter(car)
            case "serial":
                return LineReporter(car, DirectWire("vehicle"))
        return None

    def _profile(self) -> str:
        if not self._setup.on_ignition:
            return self._setup.model
        file = self._folder / "car.toml"
        file.write_text(f'extends = "{self._setup.model}"\nswitched_supply = true\n')
        return str(file)
