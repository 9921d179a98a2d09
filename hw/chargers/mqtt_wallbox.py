"""What the wallboxes that speak MQTT share."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

from hw.chargers import levels
from hw.chargers.button import ButtonPress
from hw.devices import Reading
from hw.links.pacing import patience_s
from hw.links.topics import DeviceTopics
from hw.wiring import Wiring, required

RESTART_S = 60  # a charger that restarts may not see its car for a while


class MqttWallbox(ABC):
    example_topic: str
    news_names: tuple[str, ...]  # of the topics that change at a plug-in or a button press
    other_names: tuple[str, ...]
    silence_s: float
    stores_setpoint = True

    def __init__(self, wiring: Wiring) -> None:
        settings = wiring.charger
        wallbox = levels.wallbox if self.stores_setpoint else levels.volatile_wallbox
        self.capabilities = wallbox(settings, wiring.rating)
        self._mains = levels.Mains.of(settings, wiring.rating)
        self._clock = wiring.clock
        self._button = ButtonPress(wiring.clock)
        self._reset_at = -math.inf
        self._topics = DeviceTopics(
            wiring,
            base=required(settings.topic, "charger.topic", f'"{self.example_topic}"'),
            broker=wiring.needed_broker(settings.backend),
            names=(*self.news_names, *self.other_names),
            news=self.news_names,
            silence_s=self.silence_s,
        )

    def read(self) -> Reading:
        age_s = self._topics.age_s()
        if age_s is None:
            return Reading()
        self._watch_button()
        reading = replace(self._reading(age_s), button_pressed=self._button.report())
        if reading.plugged is False and self._within(RESTART_S, self._reset_at):
            return replace(reading, plugged=None)
        return reading

    def set_power(self, kw: float) -> None:
        amps = self._mains.amps(levels.known_level(self.capabilities, kw))
        self._topics.age_s()  # raises if the charger has gone silent
        self._watch_button()
        if amps or not self._button.holds:
            self._offer(amps)

    def release(self, max_kw: float | None = None) -> None:
        self._topics.age_s()
        self._release(self._mains.amps(levels.highest_within(self.capabilities, max_kw)), max_kw)

    def reset(self) -> None:
        self._topics.age_s()
        self._reset_at = self._clock.monotonic()
        self._restart()

    def close(self) -> None:
        self._topics.close()

    def _within(self, seconds: float, since: float) -> bool:
        return self._clock.monotonic() - since < patience_s(seconds, self._clock)

    def _is_recent(self, age_s: float) -> bool:
        return age_s <= patience_s(self.silence_s, self._clock)

    @abstractmethod
    def _reading(self, age_s: float) -> Reading:
        """`age_s` is the time since the charger last published anything."""

    @abstractmethod
    def _watch_button(self) -> None: ...

    @abstractmethod
    def _offer(self, amps: int) -> None:
        """0 pauses."""

    @abstractmethod
    def _release(self, amps: int, max_kw: float | None) -> None: ...

    @abstractmethod
    def _restart(self) -> None: ...
