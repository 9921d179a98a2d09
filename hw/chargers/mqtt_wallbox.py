"""What the wallboxes that speak MQTT share."""

from abc import ABC, abstractmethod

from hw.chargers import levels
from hw.devices import Reading
from hw.links.topics import DeviceTopics
from hw.wiring import Wiring, required


class MqttWallbox(ABC):
    example_topic: str
    plug_name: str  # of the topic that changes at a plug-in
    other_names: tuple[str, ...]
    silence_s: float

    def __init__(self, wiring: Wiring) -> None:
        settings = wiring.charger
        self.capabilities = levels.wallbox(settings, wiring.rating)
        self._mains = levels.Mains.of(settings, wiring.rating)
        self._topics = DeviceTopics(
            wiring,
            base=required(settings.topic, "charger.topic", f'"{self.example_topic}"'),
            broker=wiring.needed_broker(settings.backend),
            names=(self.plug_name, *self.other_names),
            news=(self.plug_name,),
            silence_s=self.silence_s,
        )

    def read(self) -> Reading:
        age_s = self._topics.age_s()
        return Reading() if age_s is None else self._reading(age_s)

    def close(self) -> None:
        self._topics.close()

    @abstractmethod
    def _reading(self, age_s: float) -> Reading: ...
