"""Checks that the broker accepts the connection. It publishes nothing."""

import contextlib
import time

from controller.config import Config
from controller.setup.check.finding import Finding
from hw.links.mqtt import MqttLink

PATIENCE_S = 8


def check_broker(config: Config) -> Finding:
    if config.mqtt is None:
        return Finding("broker", "skipped", "there is no [mqtt] section")
    link = MqttLink(config.mqtt, [f"{config.mqtt.prefix}/availability"], lambda message: None)
    with contextlib.closing(link):
        link.start()
        deadline = time.monotonic() + PATIENCE_S
        while not link.connected and not link.problem and time.monotonic() < deadline:
            time.sleep(0.02)
        connected, problem = link.connected, link.problem or "it does not answer"
    address = "{}:{}".format(*config.mqtt.address)
    if connected:
        return Finding("broker", "ok", f"connected to {address}")
    refused = "refused the connection" in problem
    keys = "username and password_file" if refused else "host, port and tls"
    return Finding("broker", "failed", f"{problem}; check {keys} under [mqtt]")
