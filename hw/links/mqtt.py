"""A connection to an MQTT broker that reconnects by itself and queues nothing while it is down."""

import logging
import os
import ssl
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from hw.device_settings import BrokerSettings
from hw.devices import SetupError

log = logging.getLogger(__name__)

PASSWORD_CREDENTIAL = "mqtt_password"
KEEPALIVE_S = 30
MAX_QUEUED = 100


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool


def read_secret(file: Path | None, credential: str) -> str | None:
    """A secret from its file, or else from the systemd credential of that name."""
    if file is None:
        directory = os.environ.get("CREDENTIALS_DIRECTORY")
        if not directory or not (Path(directory) / credential).exists():
            return None
        file = Path(directory) / credential
    try:
        return file.read_text(encoding="utf-8-sig").strip("\r\n")
    except OSError as error:
        raise SetupError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeError:
        raise SetupError(f"cannot read {file}: save it as UTF-8") from None


class MqttLink:
    """Callbacks run on the network thread. `will` is a topic and the payload to retain on loss."""

    def __init__(
        self,
        settings: BrokerSettings,
        topics: Iterable[str],
        on_message: Callable[[Message], None],
        on_change: Callable[[bool], None] = lambda connected: None,
        will: tuple[str, str] | None = None,
    ) -> None:
        self.connected = False  # and subscribed, so a reply to what is sent now will be heard
        self.problem: str | None = None
        self._address = settings.address
        self._topics = list(topics)
        self._on_message = on_message
        self._on_change = on_change

        client = self._client = paho.Client(CallbackAPIVersion.VERSION2)
        client.suppress_exceptions = True  # or one would end the network thread in silence
        client.max_queued_messages_set(MAX_QUEUED)
        client.reconnect_delay_set(1, 8)
        if settings.username:
            password = read_secret(settings.password_file, PASSWORD_CREDENTIAL)
            client.username_pw_set(settings.username, password)
        if settings.encrypted:
            client.tls_set_context(_tls_context(settings))
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.on_connect = self._handle_connect
        client.on_connect_fail = self._handle_failure
        client.on_subscribe = lambda *_: self._set_connected(True)
        client.on_disconnect = self._handle_disconnect
        client.on_message = self._handle_message

    def start(self) -> None:
        self._client.connect_async(*self._address, keepalive=KEEPALIVE_S)
        self._client.loop_start()

    def publish(self, topic: str, payload: str | bytes, retain: bool = False, qos: int = 0) -> bool:
        """False if it was dropped. Only QoS 1 is ever sent again after a reconnection."""
        if not self.connected:
            return False
        return self._client.publish(topic, payload, qos, retain).rc == paho.MQTT_ERR_SUCCESS

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _set_connected(self, connected: bool) -> None:
        if connected:
            self.problem = None
        if connected != self.connected:
            self.connected = connected
            self._on_change(connected)

    def _handle_connect(
        self, client: paho.Client, _: Any, __: Any, code: ReasonCode, ___: Any
    ) -> None:
        if code.is_failure:
            self.problem = f"the broker refused the connection: {code}"
        elif self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self._set_connected(True)

    def _handle_failure(self, *_: Any) -> None:
        # paho passes no cause, but calls this from inside its `except` block.
        self.problem = "cannot connect to {}:{}: {}".format(*self._address, sys.exception())

    def _handle_disconnect(self, *_: Any) -> None:
        self.problem = self.problem or "the connection to the broker was lost"
        self._set_connected(False)

    def _handle_message(self, _: paho.Client, __: Any, message: paho.MQTTMessage) -> None:
        try:
            self._on_message(Message(message.topic, bytes(message.payload), bool(message.retain)))
        except Exception:
            log.exception("a message could not be handled")


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise SetupError(f"cannot load ca_file {settings.ca_file}: {error}") from None
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            raise SetupError(
                f"cannot load cert_file {settings.cert_file} or its key: {error}"
            ) from None
    return context
