"""Checks that the broker accepts the connection, and passes a message back to us.

A running daemon is not disturbed: there is no will, no shared client id and nothing is retained.
"""

import contextlib
import json
import secrets
import threading
import time

from controller.config import Config
from controller.config.sections import Mqtt
from controller.service.mqtt.gateway import input_topics
from controller.service.mqtt.presence import explain_denial, probe_topic
from controller.setup.check.finding import Finding
from hw.links.mqtt import Message, MqttLink

CONNECT_S = 8
ECHO_S = 4


def check_broker(config: Config) -> Finding:
    if config.mqtt is None:
        return Finding("broker", "skipped", "there is no [mqtt] section")
    if problem := _problem(config.mqtt, []):
        return Finding("broker", "failed", problem)
    return Finding("broker", "ok", "connected to {}:{}".format(*config.mqtt.address))


def retained_prices(settings: Mqtt) -> list[bytes] | None:
    """None if the broker cannot be used. It sends what it retains before it echoes the probe."""
    heard: list[Message] = []
    if _problem(settings, heard):
        return None
    topics = input_topics(settings)
    return [m.payload for m in heard if topics.get(m.topic) == "prices" and m.payload]


def _problem(settings: Mqtt, heard: list[Message]) -> str | None:
    probe, echoed = json.dumps({"check": secrets.token_hex(8)}).encode(), threading.Event()

    def hear(message: Message) -> None:
        if message.payload == probe:
            echoed.set()
        elif message.retained:
            heard.append(message)

    link = MqttLink(settings, [probe_topic(settings), *input_topics(settings)], hear)
    with contextlib.closing(link):
        link.start()
        deadline = time.monotonic() + CONNECT_S
        while not link.connected and not link.problem and time.monotonic() < deadline:
            time.sleep(0.02)
        if not link.connected:
            problem = link.problem or "it does not answer"
            refused = "refused the connection" in problem
            keys = "username and password_file" if refused else "host, port and tls"
            return f"{problem}; check {keys} under [mqtt]"
        if not link.refused:
            link.publish(probe_topic(settings), probe, qos=1)
            if echoed.wait(ECHO_S):
                return None
            if link.connected and link.awaits_acknowledgement:
                return "it has stopped answering; check the network"
        return f"it {explain_denial(settings, link.refused)}"
