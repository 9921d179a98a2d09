"""Checks that the daemon is heard on the broker, shown as online, and alone on its prefix.

An MQTT 3.1.1 broker acknowledges a message that its access list denies, and drops it. So the
daemon sends itself probes: one that is acknowledged and does not come back was denied.

A probe names its sender and the other daemons that it hears. Only a daemon that names us counts
as a duplicate, since a late probe from before our own restart cannot.

Times are real seconds, like the keep-alive: a faster clock does not speed up the network.
"""

import json
import math
import secrets
import threading
import time
from collections.abc import Callable

from controller.config.sections import Mqtt
from hw.links.mqtt import Message, MqttLink

PERIOD_S = 30.0
RETRY_S = 2.0
TRIES = 3
FORGOTTEN_AFTER_PERIODS = 3
ROLL_CALL_S = 3 * RETRY_S  # for the other daemons to show that an `offline` was not theirs
CONNECT_S = 30.0
MAX_OTHERS = 8
MAX_PROBE_BYTES = 1024


def probe_topic(settings: Mqtt) -> str:
    return f"{settings.prefix}/probe"


def explain_denial(settings: Mqtt, refused: list[str]) -> str:
    """What is wrong and how to fix it, for refused subscriptions or else for a lost probe."""
    user = f"user {settings.username}" if settings.username else "this client"
    if refused:
        return f"refuses to let {user} read {', '.join(refused)}; allow that in its access list"
    return (
        f"drops what {user} sends on {probe_topic(settings)}, so status and commands are probably "
        f"lost too; allow the topics below {settings.prefix}/ in its access list, as "
        "docs/mosquitto.acl shows, or correct prefix under [mqtt]"
    )


class Presence:
    """`republish` is called when what the broker retains for us may be missing or not ours."""

    def __init__(self, settings: Mqtt, link: MqttLink, republish: Callable[[], None]) -> None:
        self._settings, self._link, self._republish = settings, link, republish
        self._instance = secrets.token_hex(8)
        self._lock = threading.Lock()  # between the loop and the network thread
        self._started = time.monotonic()
        self._probed_at = -math.inf
        self._unanswered = 0
        self._owes_probe = False
        self._others: dict[str, float] = {}  # when each is forgotten
        self._duplicates: set[str] = set()

    @property
    def _denied(self) -> bool:
        return self._unanswered > TRIES

    def connected(self) -> None:
        with self._lock:
            self._probed_at = -math.inf
            if not self._denied:
                self._unanswered = 0

    def poll(self) -> None:
        """Send a probe if one is due. None is sent into a stalled link, where it proves nothing."""
        now, link = time.monotonic(), self._link
        with self._lock:
            self._others = {other: end for other, end in self._others.items() if now < end}
            self._duplicates &= self._others.keys()
            hurried = self._owes_probe or (self._unanswered and not self._denied)
            due = now - self._probed_at >= (RETRY_S if hurried else PERIOD_S)
            if not due or link.awaits_acknowledgement:
                return
            probe = json.dumps({"instance": self._instance, "hears": list(self._others)})
            if link.publish(probe_topic(self._settings), probe, qos=1):
                self._probed_at, self._owes_probe = now, False
                self._unanswered += 1

    def hear_probe(self, message: Message) -> None:
        match _decode(message):
            case {"instance": self._instance}:
                self._hear_own_probe()
            case {"instance": str(other), "hears": list(heard)} if len(other) <= 32:
                self._hear_other(other, hears_us=self._instance in heard)

    def hear_availability(self, message: Message) -> None:
        """An `offline` while we run is an old connection's will, or another daemon leaving."""
        if message.retained or message.payload == b"online":
            return
        with self._lock:
            deadline = time.monotonic() + ROLL_CALL_S
            self._others = {other: min(end, deadline) for other, end in self._others.items()}
            self._owes_probe = True
        self._republish()

    def alerts(self) -> dict[str, str | None]:
        """The text for each code, or None where all is well."""
        duplicate = (
            f"Another chargetide uses the prefix {self._settings.prefix} on this broker, so both "
            "obey the same commands. Stop one, or give each car its own prefix under [mqtt]."
        )
        return {"broker": self._problem(), "duplicate": duplicate if self._duplicates else None}

    def _problem(self) -> str | None:
        link = self._link
        if link.keeps_dropping:
            return (
                "Offline: the broker keeps closing the connection; check its access list and its "
                "limit on message size."
            )
        if problem := link.problem:
            return f"Offline: {problem}."
        if not link.connected and time.monotonic() - self._started > CONNECT_S:
            return "Offline: the broker does not answer."
        if link.refused or self._denied:
            return f"The broker {explain_denial(self._settings, link.refused)}."
        return None

    def _hear_own_probe(self) -> None:
        with self._lock:
            was_denied, self._unanswered = self._denied, 0
        if was_denied:
            self._link.subscribe_again()  # for the retained messages that were withheld
            self._republish()
        elif self._link.refused:
            self._link.subscribe_again(self._link.refused)

    def _hear_other(self, other: str, hears_us: bool) -> None:
        with self._lock:
            is_new = other not in self._others
            if is_new and len(self._others) >= MAX_OTHERS:
                return
            self._others[other] = time.monotonic() + FORGOTTEN_AFTER_PERIODS * PERIOD_S
            self._owes_probe |= is_new or not hears_us
            if hears_us:
                self._duplicates.add(other)


def _decode(message: Message) -> object:
    if message.retained or len(message.payload) > MAX_PROBE_BYTES:
        return None
    try:
        return json.loads(message.payload)
    except (ValueError, RecursionError):
        return None
