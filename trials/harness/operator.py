"""Plays the grid operator and the driver: sends prices and commands, and collects the acks."""

import json
import time
from dataclasses import dataclass
from typing import Any, Self

from controller.demo.price_publisher import price_message
from controller.prices.series import PriceSeries
from hw.device_settings import BrokerSettings
from hw.links.mqtt import Message, MqttLink
from trials.harness.process import wait_for

PREFIX = "chargetide"


@dataclass(frozen=True)
class Answer:
    topic: str
    id: str | None
    accepted: bool
    reason: str
    heard: float  # monotonic


class Operator:
    def __init__(self, broker: BrokerSettings) -> None:
        self.answers: list[Answer] = []
        self.online = False  # the controller's `availability` topic
        topics = ["+/grid/ack", "+/driver/ack", f"{PREFIX}/availability"]
        self.link = MqttLink(broker, topics, self._hear)

    def __enter__(self) -> Self:
        self.link.start()
        wait_for("the broker", lambda: self.link.connected)
        return self

    def __exit__(self, *_: object) -> None:
        self.link.close()

    def command(self, source: str, document: dict[str, Any], root: str = PREFIX) -> None:
        self.link.publish(f"{root}/{source}/command", json.dumps(document), qos=1)

    def prices(self, series: PriceSeries, root: str = PREFIX) -> None:
        self.link.publish(f"{root}/prices", price_message(series, "EUR"), retain=True, qos=1)

    def answer_to(self, id: str) -> Answer | None:
        return next((answer for answer in self.answers[::-1] if answer.id == id), None)

    def ask(self, source: str, document: dict[str, Any]) -> Answer:
        self.command(source, document)
        return wait_for(f"an answer to {document['id']}", lambda: self.answer_to(document["id"]))

    def _hear(self, message: Message) -> None:
        if message.topic.endswith("/availability"):
            self.online = message.payload == b"online"
            return
        ack = json.loads(message.payload)
        self.answers.append(
            Answer(message.topic, ack["id"], ack["accepted"], ack["reason"], time.monotonic())
        )
