"""A simulated car behind an emulated charger, with the real back ends on the other side."""

import contextlib
from dataclasses import dataclass, field

from hw.backends import Rating, open_devices
from hw.clock import ManualClock
from hw.device_settings import ChargerSettings, HomeAssistantSettings, VehicleSettings
from hw.devices import DeviceError, Reading
from hw.links.mqtt import MqttLink
from hw.sim.broker import local_broker
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator
from hw.sim.emulators import ON_A_BROKER, emulator_for
from hw.sim.wire import Wire
from tests.support.waiting import until

START = 1_767_600_000
RATING = Rating(7.36, 7.36, 60, 0.9, 0.9)


@dataclass
class Rig:
    car: SimulatedCar
    device: object
    broker: object
    stack: contextlib.ExitStack
    config: dict
    news: list = field(default_factory=list)
    state_dir: object = None

    def open(self):
        """A new pair of back ends, as a new process would have."""
        home_assistant = self.config.get("home_assistant")
        self.vehicle, self.charger = open_devices(
            VehicleSettings(**self.config["vehicle"]),
            ChargerSettings(**self.config["charger"]),
            self.car.rating,
            self.car.clock,
            self.broker.settings if self.broker else None,
            on_news=lambda: self.news.append(True),
            home_assistant=home_assistant and HomeAssistantSettings(**home_assistant),
            state_dir=self.state_dir,
        )
        if self.config["charger"]["backend"] == self.config["vehicle"]["backend"] == "simulated":
            self.car = self.vehicle.car
        self.stack.callback(self.vehicle.close)
        self.stack.callback(self.charger.close)

    def close(self):
        self.vehicle.close()
        self.charger.close()

    def poll_until(self, condition, step_s=1):
        """Try once a step, as the daemon does: an error is only a reason to try again."""

        def attempt():
            self.car.clock.advance(step_s)
            with contextlib.suppress(DeviceError):
                return condition()

        return until(attempt)

    def error_from(self, call, step_s=1):
        def attempt():
            self.car.clock.advance(step_s)
            try:
                call()
            except DeviceError as error:
                return str(error)

        return until(attempt)

    def settle(self, kw):
        """Set a power until the back end confirms it and the car draws it."""
        self.poll_until(lambda: self.charger.set_power(kw) or self.flows(kw))

    def flows(self, kw):
        return abs(self.car.power_kw - kw) < 0.05

    def retain(self, messages):
        """Leave payloads on the broker, by topic, and return when it has them all."""
        seen = set()
        link = MqttLink(self.broker.settings, messages, lambda m: seen.add((m.topic, m.payload)))
        with contextlib.closing(link):
            link.start()
            until(lambda: link.connected)
            for topic, payload in messages.items():
                link.publish(topic, payload, retain=True)
            until(lambda: seen >= set(messages.items()))

    def read_car(self):
        return self.vehicle.read(Reading(plugged=self.car.plugged_at_home))

    @property
    def top_kw(self):
        return self.charger.capabilities.levels_kw[-1]


def build_rig(stack, backend, rating=RATING, vehicle=(), opened=True, **charger):
    car = SimulatedCar(rating, ManualClock(START), soc=40)
    broker = stack.enter_context(local_broker()) if backend in ON_A_BROKER else None
    wire = stack.enter_context(Wire())
    config = {"vehicle": {"backend": "none"}, "charger": {"backend": "simulated"}}
    device = None
    if backend == "simulated":
        config["vehicle"] = {"backend": "simulated"}
    elif backend == "obd":
        device = stack.enter_context(Elm327Emulator(car, wire, "nissan_leaf"))
    else:
        device = stack.enter_context(emulator_for(backend, car, wire, broker and broker.settings))
    config |= device.config if device else {}
    config["vehicle"].update(vehicle)
    config["charger"].update(charger)
    if broker:
        until(lambda: device.connected)
    rig = Rig(car, device, broker, stack, config)
    if opened:
        rig.open()
    return rig
