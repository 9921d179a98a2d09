"""The coordinator as a process: the broker, the disk, signals and the page."""

import contextlib
import logging
import signal
import sqlite3
import time
from collections import deque
from pathlib import Path

from controller.errors import InputError
from controller.fleet.coordinator.config import FleetConfig, load_fleet_config
from controller.fleet.coordinator.core import MAX_MESSAGE_BYTES, TOPICS, Coordinator, Outgoing
from controller.fleet.coordinator.page import serve_fleet_page
from controller.fleet.coordinator.status import StatusMaker, Traffic
from controller.fleet.coordinator.store import MemberStore
from controller.service import systemd
from controller.service.store import exclusive
from hw.clock import Clock
from hw.links.mqtt import Message, MqttLink

log = logging.getLogger(__name__)

# Real seconds, however fast the clock runs.
STEP_S = 0.05
COMPLAIN_S = 10
STATUS_S = 2
REST_S_A_CAR = 5e-5  # between two looks at every car
MAX_WAITING = 200_000
MAX_WAITING_BYTES = 256 * 1024 * 1024
SENT_AT_ONCE = 100  # each pause of STEP_S, so that the answers do not overflow the broker's queue
NEEDS_RESTART = ("group", "state_dir", "mqtt", "web")


def coordinate(path: Path, clock: Clock) -> None:
    config = load_fleet_config(path)
    with (
        exclusive(config.state_dir),
        contextlib.closing(FleetProcess(path, config, clock)) as process,
        serve_fleet_page(config.web, lambda: process.status) as address,
    ):
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, process.on_signal)
        if address:
            log.info("the page is at %s", address)
        process.link.start()
        systemd.notify("READY=1")
        process.loop()


class FleetProcess:
    def __init__(self, path: Path, config: FleetConfig, clock: Clock) -> None:
        self._path, self._clock = path, clock
        self._store = MemberStore(config.state_dir, config.group)
        self._core = Coordinator(config, self._store.load(), clock.now())
        # Each with the real time of its arrival. True and False are changes of the connection.
        self._inbox: deque[tuple[float, Message | bool]] = deque()
        self._bytes_in = self._bytes_out = 0  # each is written by one thread
        self._unsaved: dict[str, Outgoing] = {}  # by topic, as only the newest counts
        self._outbox: dict[str, Outgoing] = {}
        self._traffic, self._maker = Traffic(), StatusMaker()
        self._problems: dict[str, str] = {}
        self._stopping = self._reloading = False
        self._next_step = self._next_status = self._next_complaint = 0.0
        self.link = MqttLink(config.mqtt, TOPICS, self._receive, self._link_changed)
        self.status = self._maker.status(self._core, self._traffic, [], clock.now())

    def on_signal(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self._reloading = True
        else:
            self._stopping = True

    def loop(self) -> None:
        feed_s, next_feed = systemd.watchdog_period_s(), 0.0
        while not self._stopping:
            try:
                self.step()
            except Exception as error:  # the cars keep their schedules meanwhile
                if self._note_problem("internal", f"An internal error occurred: {error!r}."):
                    log.exception("a step failed")
            else:
                self._note_problem("internal", None)
                if feed_s and time.monotonic() >= next_feed:
                    next_feed = time.monotonic() + feed_s
                    systemd.notify("WATCHDOG=1")
            time.sleep(STEP_S)

    def step(self) -> None:
        if self._reloading:
            self._reloading = False
            self._reload()
        now = self._clock.now()
        self._take_messages(now)
        if (began := time.monotonic()) >= self._next_step:
            self._unsaved |= {message.topic: message for message in self._core.step(now)}
            self._save()
            if began >= self._next_status:
                self._show(now)
            # A large fleet is revised less often, which leaves time for its messages.
            self._next_step = 2 * time.monotonic() - began + REST_S_A_CAR * len(self._core.members)
        for topic in list(self._outbox)[:SENT_AT_ONCE]:
            self.link.publish(*self._outbox.pop(topic))

    def close(self) -> None:
        self.link.close()
        self._store.close()

    def _receive(self, message: Message) -> None:
        payload = message.payload[: MAX_MESSAGE_BYTES + 1]  # enough to be refused
        waiting_bytes = self._bytes_in - self._bytes_out
        if len(self._inbox) >= MAX_WAITING or waiting_bytes > MAX_WAITING_BYTES:
            self._traffic.dropped += 1
            return
        self._bytes_in += len(payload) + len(message.topic)
        self._inbox.append((time.monotonic(), Message(message.topic, payload, message.retained)))

    def _link_changed(self, connected: bool) -> None:
        self._inbox.append((time.monotonic(), connected))

    def _take_messages(self, now: float) -> None:
        traffic, lag_s = self._traffic, 0.0
        for _ in range(len(self._inbox)):
            arrived, message = self._inbox.popleft()
            lag_s = max(lag_s, time.monotonic() - arrived)
            if isinstance(message, bool):
                log.info("%s the broker", "connected to" if message else "disconnected from")
                self._core.set_connected(message, now)
                continue
            self._bytes_out += len(message.payload) + len(message.topic)
            traffic.heard += 1
            try:
                self._core.hear(message.topic, message.payload, message.retained, now)
            except InputError as error:
                traffic.unusable += 1
                if time.monotonic() >= self._next_complaint:
                    self._next_complaint = time.monotonic() + COMPLAIN_S
                    log.warning(
                        "a message on %.130r was ignored: %.300r", message.topic, str(error)
                    )
        if lag_s:
            traffic.lag_s, traffic.longest_lag_s = lag_s, max(traffic.longest_lag_s, lag_s)

    def _save(self) -> None:
        try:
            if self._core.unsaved:
                self._store.save(self._core.members, self._core.unsaved)
        except sqlite3.Error as error:
            text = f"Nothing can be saved in {self._store.path} ({error}), so no limits are sent."
            self._note_problem("store", text)
            return
        self._note_problem("store", None)
        self._core.unsaved.clear()
        self._outbox |= self._unsaved
        self._unsaved.clear()

    def _show(self, now: float) -> None:
        link, self._next_status = self.link, time.monotonic() + STATUS_S
        refused = link.refused and f"it refuses to let us read {', '.join(link.refused)}"
        cause = link.problem or refused
        self._note_problem("broker", f"The broker cannot be used: {cause}." if cause else None)
        for code, text in self._core.problems(now).items():
            self._note_problem(code, text)
        self._traffic.unsent = len(self._outbox) + len(self._unsaved)
        self.status = self._maker.status(self._core, self._traffic, [*self._problems.values()], now)

    def _reload(self) -> None:
        old = self._core.config
        try:
            new = load_fleet_config(self._path)
        except (InputError, OSError) as error:
            text = f"The new configuration was refused and the old one stays: {error}."
            self._note_problem("config", text)
            return
        kept = {key: getattr(old, key) for key in NEEDS_RESTART}
        waiting = [key for key in kept if getattr(new, key) != kept[key]]
        self._core.configure(new.model_copy(update=kept), self._clock.now())
        log.info("the configuration was reloaded")
        self._note_problem("config", f"Restart to apply {', '.join(waiting)}." if waiting else None)

    def _note_problem(self, code: str, text: str | None) -> bool:
        """True if it is news."""
        before = self._problems.pop(code, None)
        if text is not None:
            self._problems[code] = text
        if is_news := text not in (None, before):
            log.warning("%s", text)
        return is_news
