"""Listens to the house's meter for a while, with the daemon's own readers. Nothing is switched."""

import contextlib
import queue
import statistics
import time
from collections.abc import Callable, Iterator
from itertools import pairwise

from controller.config import Config
from controller.control.events import Event, HouseFailed, HouseRead
from controller.control.house.meter import SILENT_S
from controller.control.house.state import HouseReading
from controller.service.clock_trust import clock_doubt
from controller.service.house.mqtt_meter import MqttMeter
from controller.service.house.settings import meter_topic
from controller.service.house.sign import SignEvidence, SignVerdict
from controller.setup.check.service import service_status
from hw.clock import Clock
from hw.countdown import countdown
from hw.devices import Charger, DeviceError
from hw.links.mqtt import Message, MqttLink

PATIENCE_S = 25
ENOUGH_S, ENOUGH_REPORTS = 3, 3  # the seconds are real
LOOK_EVERY_S = 0.1


class MeterListener:
    def __init__(self, config: Config, charger: Charger, clock: Clock) -> None:
        self._config, self._charger, self._clock = config, charger, clock
        self.reading: HouseReading | None = None  # the last that was fresh
        self.error: str | None = None
        self.ignored: list[str] = []
        self.listened_s = 0.0
        self._reports: list[float] = []  # when each came
        self._readings = 0
        self._is_hopeless = False
        self._evidence = SignEvidence(config)
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()

    @property
    def gap_s(self) -> float | None:
        gaps_s = [after - before for before, after in pairwise(self._reports)]
        return statistics.median_low(gaps_s) if gaps_s else None

    @property
    def verdict(self) -> SignVerdict | None:
        return self._evidence.verdict(least_votes=min(self._readings, ENOUGH_REPORTS))

    def listen(self, wait_s: float | None) -> None:
        """A `wait_s` that is given is also spent on waiting for evidence of the sign."""
        topic, patience_s = meter_topic(self._config), wait_s or PATIENCE_S
        source = self._on_mqtt(topic) if topic else self._in_home_assistant()
        start, real_start = self._clock.monotonic(), time.monotonic()
        with source as look, countdown("listening to the house's meter: at most", patience_s):
            while (real_s := time.monotonic() - real_start) < patience_s:
                look()
                while not self._events.empty():
                    self._take(self._events.get())
                is_known = self.reading and len(self._reports) >= ENOUGH_REPORTS
                is_done = is_known and real_s >= ENOUGH_S and (self.verdict or not wait_s)
                if is_done or (self._is_hopeless and not self.reading):
                    break
                time.sleep(LOOK_EVERY_S)
        self.listened_s = self._clock.monotonic() - start

    def _take(self, event: Event) -> None:
        if isinstance(event, HouseFailed):
            self.error = event.error
        elif isinstance(event, HouseRead) and event.reading.age_s <= SILENT_S:
            self.reading, now = event.reading, self._clock.now()
            self._readings += 1
            is_trusted = self._config.trust_clock or not clock_doubt(now, None)
            wall = now if is_trusted else None
            self._evidence.add(event.reading, self.car_kw(), wall, self._clock.monotonic())

    def car_kw(self) -> float | None:
        if status := service_status(self._config):
            kw: float | None = status["power_kw"]
            return kw
        if self._charger.capabilities.metered or self._config.charger.backend == "serial":
            with contextlib.suppress(DeviceError):
                return self._charger.read().power_kw
        return None

    @contextlib.contextmanager
    def _on_mqtt(self, topic: str) -> Iterator[Callable[[], None]]:
        assert self._config.mqtt
        meter = MqttMeter(self._config, self._clock, self._events.put)

        def hear(message: Message) -> None:
            if not message.payload.strip():  # it only clears a retained one
                return
            if not message.retained:
                self._reports.append(self._clock.monotonic())
            meter.hear(message)

        def look() -> None:
            meter.flush()
            self.ignored = [f"its {key} cannot be read" for key in meter.unreadable]
            if link.problem or link.refused:
                self.error = link.problem or "the broker's access list does not let us read it"
                self._is_hopeless = True

        with contextlib.closing(link := MqttLink(self._config.mqtt, [topic], hear)):
            link.start()
            yield look

    @contextlib.contextmanager
    def _in_home_assistant(self) -> Iterator[Callable[[], None]]:
        from controller.service.house.entity_meter import EntityMeter  # only when it is configured
        from hw.links.home_assistant import HomeAssistantLink

        link = HomeAssistantLink(self._config.home_assistant, self._clock, suggests_names=True)
        meter = EntityMeter(self._config, link, self._clock, self._events.put)

        def look() -> None:
            self._is_hopeless = self.error is not None
            meter.look(0.0)
            self.ignored = meter.ignored
            if [meter.reported] != self._reports[-1:]:
                self._reports.append(meter.reported)

        with contextlib.closing(link):
            yield look
