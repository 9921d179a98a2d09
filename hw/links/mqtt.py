"""A connection to an MQTT broker that reconnects by itself and queues nothing while it is down."""

import logging
import math
import os
import secrets
import ssl
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from hw.device_settings import BrokerSettings
from hw.devices import SetupError
from hw.links.mqtt_packets import PacketLimiter

log = logging.getLogger(__name__)

PASSWORD_CREDENTIAL = "mqtt_password"
KEEPALIVE_S = 30
MAX_QUEUED = 100
MAX_PAYLOAD_BYTES = 1024 * 1024
MAX_PACKET_BYTES = MAX_PAYLOAD_BYTES + 0xFFFF + 5  # with the longest topic, and a byte too many
SHORT_CONNECTION_S = 5
SHORT_CONNECTIONS = 3  # in a row, before the broker is taken to be hanging up on purpose


@dataclass(frozen=True, slots=True)
class Message:
    """A payload over MAX_PAYLOAD_BYTES may have lost its end, but is still over that length."""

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


class _PahoClient(paho.Client):
    """paho, with a limit on the size of a packet and a network thread that survives errors."""

    def __init__(self) -> None:
        # The id lasts as long as the link, so a reconnection replaces the old connection and its
        # will. It is random, so two processes never push each other off the broker.
        super().__init__(CallbackAPIVersion.VERSION2, f"chargetide{secrets.token_hex(6)}")
        self.suppress_exceptions = True  # those of the callbacks

    def reconnect(self) -> MQTTErrorCode:
        self._limiter = PacketLimiter(super()._sock_recv, MAX_PACKET_BYTES)
        return super().reconnect()

    def _sock_recv(self, bufsize: int) -> bytes:
        return self._limiter.read(bufsize)

    def loop_forever(self, *arguments: Any, **keywords: Any) -> MQTTErrorCode:
        while True:
            try:
                return super().loop_forever(*arguments, **keywords)
            except Exception:  # paho expects only OSError, not a bad host name or packet
                self._handle_on_connect_fail()
                self._reconnect_wait()
                self.connect_async(self.host, self.port, self.keepalive)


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
        self.refused: list[str] = []  # the topics that the broker did not let us subscribe to
        self._subscribing: dict[int | None, list[str]] = {}
        self._last_qos_1: paho.MQTTMessageInfo | None = None
        self._accepted_at = -math.inf
        self._short_connections = 0
        self._address = settings.address
        self._topics = list(topics)
        self._on_message = on_message
        self._on_change = on_change

        client = self._client = _PahoClient()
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
        client.on_subscribe = self._handle_subscribe
        client.on_disconnect = self._handle_disconnect
        client.on_message = self._handle_message

    @property
    def awaits_acknowledgement(self) -> bool:
        """Whether the broker has yet to acknowledge the last message of QoS 1."""
        return self._last_qos_1 is not None and not self._last_qos_1.is_published()

    @property
    def keeps_dropping(self) -> bool:
        """Whether the broker accepts each connection, and closes it within seconds."""
        has_lasted = self.connected and time.monotonic() - self._accepted_at >= SHORT_CONNECTION_S
        return self._short_connections >= SHORT_CONNECTIONS and not has_lasted

    def start(self) -> None:
        self._client.connect_async(*self._address, keepalive=KEEPALIVE_S)
        self._client.loop_start()

    def publish(self, topic: str, payload: str | bytes, retain: bool = False, qos: int = 0) -> bool:
        """False if it was dropped. Only QoS 1 is ever sent again after a reconnection."""
        if not self.connected:
            return False
        sent = self._client.publish(topic, payload, qos, retain)
        if sent.rc != paho.MQTT_ERR_SUCCESS:
            return False
        if qos:
            self._last_qos_1 = sent
        return True

    def subscribe_again(self, topics: list[str] | None = None) -> None:
        """To these or to all, which brings their retained messages again. Only from a callback."""
        topics = topics or self._topics
        _, packet_id = self._client.subscribe([(topic, 1) for topic in topics])
        self._subscribing[packet_id] = topics

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _set_connected(self, connected: bool) -> None:
        if connected:
            self.problem = None
        if connected != self.connected:
            self.connected = connected
            self._on_change(connected)

    def _handle_connect(self, _: Any, __: Any, ___: Any, code: ReasonCode, ____: Any) -> None:
        if code.is_failure:
            self.problem = f"the broker refused the connection: {code}"
            return
        self._accepted_at = time.monotonic()
        self._subscribing.clear()
        if self._topics:
            self.subscribe_again()
        else:
            self._set_connected(True)

    def _handle_subscribe(
        self, _: Any, __: Any, packet_id: int, codes: list[ReasonCode], ___: Any
    ) -> None:
        answers = zip(self._subscribing.pop(packet_id, ()), codes, strict=False)
        self.refused = [topic for topic, code in answers if code.is_failure]
        self._set_connected(True)

    def _handle_failure(self, *_: Any) -> None:
        # paho passes no cause, but calls this from inside its `except` block.
        self.problem = "cannot connect to {}:{}: {}".format(*self._address, sys.exception())
        self._short_connections = 0
        self._set_connected(False)

    def _handle_disconnect(self, *_: Any) -> None:
        self.problem = self.problem or "the connection to the broker was lost"
        was_short = time.monotonic() - self._accepted_at < SHORT_CONNECTION_S
        self._short_connections = self._short_connections + 1 if was_short else 0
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
