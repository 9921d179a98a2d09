"""What the emulators of MQTT devices share."""

import math
from abc import abstractmethod

from hw.device_settings import BrokerSettings
from hw.links.mqtt import Message, MqttLink
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Emulator


class MqttEmulator(Emulator):
    """It publishes a value when it changes, and all of them when it comes online."""

    base: str
    listens_to: tuple[str, ...]
    report_s: float
    last_will: tuple[str, str] | None = None

    def __init__(self, car: SimulatedCar, broker: BrokerSettings) -> None:
        super().__init__(car)
        self._online = True
        self._published: dict[str, str] = {}
        self._reported_at = -math.inf
        topics = [f"{self.base}/{name}" for name in self.listens_to]
        self._link = MqttLink(broker, topics, self._handle, lambda _: self._publish_again())

    @property
    def connected(self) -> bool:
        """To the broker, which takes a moment after `start`."""
        return self._link.connected

    def pull_cable(self) -> None:
        with self._lock:
            if self.last_will:
                self._publish(*self.last_will, retain=True)
            self._online = False

    def reconnect(self) -> None:
        self._online = True
        self._publish_again()

    def set_noise(self, rate: float) -> None:
        super().set_noise(rate)
        self._publish_again()

    def reset(self) -> None:
        super().reset()
        self._publish_again()

    def start(self) -> None:
        super().start()
        self._link.start()

    def stop(self) -> None:
        super().stop()
        self._link.close()

    @abstractmethod
    def _values(self) -> dict[str, str]:
        """Each topic below the base, with its payload now."""

    @abstractmethod
    def _receive(self, name: str, payload: str) -> None: ...

    def _retains(self, name: str) -> bool:
        return True

    def _report(self) -> dict[str, str]:
        """What is sent every `report_s`, changed or not."""
        return {}

    def _publish_again(self) -> None:
        with self._lock:
            self._published = {}
            self._reported_at = -math.inf

    def _publish(self, name: str, payload: str, retain: bool = False) -> None:
        if self._online and not self._lost():
            self._link.publish(f"{self.base}/{name}", payload, retain)

    def _tick(self) -> None:
        super()._tick()
        values = self._values()
        due = {name: text for name, text in values.items() if text != self._published.get(name)}
        self._published = values
        if self.clock.monotonic() - self._reported_at >= self.report_s:
            self._reported_at = self.clock.monotonic()
            due |= self._report()
        for name, payload in due.items():
            self._publish(name, payload, self._retains(name))

    def _handle(self, message: Message) -> None:
        with self._lock:
            if message.retained:
                self._refuse(f"a retained command on {message.topic} runs at every reconnection")
            elif self._online and not self._lost():
                name = message.topic.removeprefix(f"{self.base}/")
                self._receive(name, message.payload.decode(errors="replace"))
                self._tick()
