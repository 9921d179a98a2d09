"""The latest values that one device has published below its base topic."""

import json
import math
import threading
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

from hw.device_settings import BrokerSettings
from hw.devices import DeviceError
from hw.links.mqtt import Message, MqttLink
from hw.links.pacing import patience_s
from hw.wiring import Wiring

ANSWER_S = 4  # real seconds
MAX_PAYLOAD = 1024


class DeviceTopics:
    """A retained value carries no time, so it has no age until the device is heard live.

    `names` are the topics to keep. A change in one of `news` triggers an immediate poll.
    """

    def __init__(
        self,
        wiring: Wiring,
        broker: BrokerSettings,
        base: str,
        names: Collection[str],
        news: Collection[str],
        silence_s: float,
    ) -> None:
        self.base = base
        self._names = {f"{base}/{name}": name for name in names}
        self._news = news
        self._on_news = wiring.on_news
        self._clock = wiring.clock
        self._silence_s = patience_s(silence_s, wiring.clock)
        self._values: dict[str, str] = {}
        self._live_at: dict[str, float] = {}
        self._changes: Counter[str] = Counter()
        self._heard_at: float | None = None
        self._connected_at = 0.0
        self._started = False
        self._changed = threading.Condition()
        self._link = MqttLink(broker, self._names, self._keep, self._start_afresh)

    def age_s(self) -> float | None:
        """None until the device is heard. Raises if the broker or the device is gone."""
        self._connect()
        with self._changed:
            heard_at, connected_at = self._heard_at, self._connected_at
        quiet_s = self._clock.monotonic() - (connected_at if heard_at is None else heard_at)
        if quiet_s > self._silence_s:
            raise DeviceError(
                f"nothing is heard below {self.base}; check the topic, "
                "and that the device is online and uses this broker"
            )
        return None if heard_at is None else quiet_s

    def age_of(self, name: str) -> float:
        """Since this one topic was last heard live. Infinite if it is only retained, or absent."""
        return self._clock.monotonic() - self._live_at.get(name, -math.inf)

    def changes(self, name: str) -> int:
        """How often its value has changed, which shows even a change that was soon undone."""
        return self._changes[name]

    def text(self, name: str) -> str | None:
        return self._values.get(name)

    def json(self, name: str) -> Any:
        try:
            return json.loads(self._values.get(name, ""))
        except (ValueError, RecursionError):
            return None

    def number(self, name: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        try:
            value = float(self._values.get(name, ""))
        except ValueError:
            return None
        return value if math.isfinite(value) and low <= value <= high else None

    def send(self, name: str, payload: str, reply: str | None = None) -> None:
        """What the topic `reply` held is forgotten, so that it can be waited for."""
        self._connect()
        self._values.pop(reply or "", None)
        if not self._link.publish(f"{self.base}/{name}", payload):
            raise DeviceError("the connection to the broker was lost")

    def wait(self, condition: Callable[[], object]) -> bool:
        with self._changed:
            return bool(self._changed.wait_for(condition, ANSWER_S))

    def close(self) -> None:
        self._link.close()

    def _connect(self) -> None:
        with self._changed:
            if not self._started:
                self._started = True
                self._connected_at = self._clock.monotonic()
                self._link.start()
            if not self._link.connected and not self._link.problem:
                self._changed.wait_for(lambda: self._link.connected, ANSWER_S)
        if not self._link.connected:
            raise DeviceError(self._link.problem or "the broker does not answer")

    def _start_afresh(self, connected: bool) -> None:
        with self._changed:
            self._values.clear()
            self._live_at.clear()
            self._heard_at, self._connected_at = None, self._clock.monotonic()
            self._changed.notify_all()

    def _keep(self, message: Message) -> None:
        name = self._names.get(message.topic)
        if name is None or len(message.payload) > MAX_PAYLOAD:
            return
        text = message.payload.decode(errors="replace").strip()
        with self._changed:
            is_news = name in self._news and text != self._values.get(name)
            self._changes[name] += text != self._values.get(name, text)
            self._values[name] = text
            if text and not message.retained:
                self._heard_at = self._live_at[name] = self._clock.monotonic()
            self._changed.notify_all()
        if is_news:
            self._on_news()
