"""The bench on MQTT: it sends prices, commands and meter readings, and hears the answers."""

import itertools
import json
from datetime import UTC, datetime
from typing import Any

from hw.bench.devices import PREFIX
from hw.bench.durations import seconds_in
from hw.bench.scenario import Scenario
from hw.bench.steps import CommandStep
from hw.device_settings import BrokerSettings
from hw.links.mqtt import Message, MqttLink

SLOT_S = 900
PRICES_BEFORE_S = 86400
PRICES_AFTER_S = 2 * 86400
TIME_KEYS = ("start", "end", "time")


class BenchClient:
    def __init__(self, broker: BrokerSettings, scenario: Scenario, zero: float) -> None:
        """`zero` is the instant at which the scenario starts."""
        self.status: dict[str, Any] = {}  # empty while the controller is offline
        self.has_planned = False
        self._acks: dict[str, dict[str, Any]] = {}
        self._sent: dict[str, CommandStep] = {}
        self._scenario, self._zero = scenario, zero
        names = ("status", "plan", "availability", "grid/ack", "driver/ack")
        self.link = MqttLink(broker, [f"{PREFIX}/{name}" for name in names], self._hear)
        self.link.start()

    def send_prices(self, now_s: float) -> None:
        scenario = self._scenario
        if scenario.base_price is None:
            return
        edges = set(
            map(float, range(-PRICES_BEFORE_S, int(scenario.duration) + PRICES_AFTER_S, SLOT_S))
        )
        edges.update(edge for price in scenario.prices for edge in (price.start, price.until))
        slots = [
            {
                "start": self._iso(start),
                "end": self._iso(end),
                "price": scenario.price_at(start, now_s),
            }
            for start, end in itertools.pairwise(sorted(edges))
        ]
        unit = f"{scenario.config.get('currency', 'EUR')}/kWh"
        self._publish("prices", json.dumps({"unit": unit, "slots": slots}), retain=True)

    def send(self, step: CommandStep) -> None:
        command = {"id": f"bench-{self._zero:.0f}-{len(self._sent)}"} | self._dated(step.command)
        self._sent[str(command["id"])] = step
        self._publish(f"{step.do}/command", json.dumps(command, default=str))

    def send_reading(self, reading: dict[str, float]) -> None:
        self.link.publish(f"{PREFIX}/house", json.dumps(reading))

    def answers(self) -> list[tuple[CommandStep, dict[str, Any] | None]]:
        """Each command that was sent, with its first acknowledgement."""
        return [(step, self._acks.get(key)) for key, step in self._sent.items()]

    def close(self) -> None:
        self._publish("prices", "", retain=True)
        self.link.close()

    def _dated(self, command: dict[str, Any]) -> dict[str, Any]:
        dated = dict(command)
        for key, value in command.items():
            if isinstance(value, dict):
                dated[key] = self._dated(value)
            elif key in TIME_KEYS and (seconds := seconds_in(value)) is not None:
                dated[key] = self._iso(seconds)
        return dated

    def _iso(self, time_s: float) -> str:
        return datetime.fromtimestamp(self._zero + time_s, UTC).isoformat()

    def _publish(self, name: str, payload: str, retain: bool = False) -> None:
        self.link.publish(f"{PREFIX}/{name}", payload, retain, qos=1)

    def _hear(self, message: Message) -> None:
        name = message.topic.removeprefix(f"{PREFIX}/")
        if name == "availability" and message.payload == b"offline":
            self.status = {}
        try:
            document = json.loads(message.payload)
        except ValueError:
            return
        if message.retained or not isinstance(document, dict):
            return  # what is retained may be from an earlier run
        if name == "status":
            self.status = document
        elif name == "plan":
            self.has_planned = self.has_planned or bool(document.get("slots"))
        elif name.endswith("/ack"):
            self._acks.setdefault(str(document.get("id")), document)
