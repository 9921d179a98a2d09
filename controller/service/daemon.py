"""The loop. It alone touches the core; every other thread only posts events."""

import json
import logging
import random
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from controller.config import Config
from controller.control import events
from controller.control.charger_output import ChargerFeatures
from controller.control.commands.messages import Source
from controller.control.core import Core
from controller.control.events import Ack, Effect, Event, Release, SetPower
from controller.control.status.view import View, view_of
from controller.service.clock_trust import ClockTrust, system_synchronised
from controller.service.devices import Devices, fallback_test_record
from controller.service.event_queue import EventQueue
from controller.service.jobs import Jobs
from controller.service.mqtt.gateway import Gateway
from controller.service.status_publisher import StatusPublisher
from controller.service.store import Store
from hw.clock import Clock
from hw.device_memory import DeviceMemory

log = logging.getLogger(__name__)

TICK_S = 1.0
SHORTEST_TICK_S = 0.02  # real time, however fast a bench runs the clock
MAX_EVENTS_A_STEP = 100


class Daemon:
    def __init__(
        self,
        config: Config,
        clock: Clock,
        devices: Devices,
        threaded: bool = True,
        synchronised: Callable[[], bool | None] = system_synchronised,
    ) -> None:
        """Unless it is `threaded`, each `step` polls the devices and waits for the slow work."""
        self.clock = clock
        self.tick_s = max(TICK_S / clock.speed, SHORTEST_TICK_S)
        self._threaded, self._devices = threaded, devices
        self._events = EventQueue()
        self.gateway = Gateway(config, config.mqtt, clock, self.post) if config.mqtt else None

        self._store = Store(config)
        saved = self._store.load()
        last_seen = saved.snapshot.time if saved.snapshot else None
        jumps = DeviceMemory(config.state_dir, "clock")
        self._time = ClockTrust(clock, last_seen, config.trust_clock, jumps, synchronised)
        now, _ = self._time.read()
        seed = random.getrandbits(60)
        tests, charger = fallback_test_record(config)
        features = ChargerFeatures(
            devices.resets, devices.holds_fallback, tests.get(charger) is True
        )
        self._core = Core(config, devices.capabilities, saved, now, seed, clock.speed, features)
        self._ack_listeners: list[Callable[[Ack], None]] = []
        if self.gateway:
            self.listen_for_acks(self.gateway.acknowledge)
        self._jobs = Jobs(self._store, self.post, self._publish_ack, threaded)
        self._publisher = StatusPublisher(self.gateway)
        if self.gateway and self._core.constraints.shares_flexibility:
            from controller.service.mqtt.bids import BidSender  # only when it is configured

            self.watch(BidSender(self.gateway, self._jobs.on_planner_thread).show)
        self._failing = False
        self.view: View = view_of(self._core)

    def __enter__(self) -> "Daemon":
        if self.gateway:
            self.gateway.start()
        self._devices.start(self.post, self.tick_s if self._threaded else None)
        return self

    def __exit__(self, *_: object) -> None:
        self._carry_out(self._core.stop())
        self._devices.stop()
        self._jobs.finish()
        if self.gateway:
            self.gateway.stop()

    def post(self, event: Event) -> None:
        """From any thread, or a signal handler."""
        self._events.put(event)

    def command(self, source: Source, document: dict[str, Any]) -> Future[Ack]:
        """Give a command as if it had come over MQTT, from any thread."""
        answer: Future[Ack] = Future()
        self.post(
            events.CommandArrived(source, json.dumps(document).encode(), reply=answer.set_result)
        )
        return answer

    def watch(self, listener: Callable[[View], None]) -> None:
        """Have `listener` called, on the loop's thread, whenever the status is published."""
        self._publisher.listeners.append(listener)

    def listen_for_acks(self, listener: Callable[[Ack], None]) -> None:
        """Have `listener` hear, on any thread, all that goes to the ack topics."""
        self._ack_listeners.append(listener)

    def step(self, wait_s: float = 0) -> bool:
        """Wait up to `wait_s` real seconds for events and handle them. True if all went well."""
        if not self._threaded:
            self._devices.poll()
        if self.gateway and self.gateway.flush_meter:
            self.gateway.flush_meter()
        waiting = self._events.take(wait_s, 1 + MAX_EVENTS_A_STEP)
        healthy = self._handle(next(waiting, None) or events.Tick())
        for event in waiting:
            healthy = self._handle(event)
        self.view = view_of(self._core)
        self._publisher.announce(self.view, self.post)
        return healthy

    def _handle(self, event: Event) -> bool:
        try:
            if isinstance(event, events.PricesArrived) and event.live:
                self._time.witness(event.series)
            elif isinstance(event, events.Reconfigured):
                self._store.config = event.config
            elif isinstance(event, events.NewHour):
                self._jobs.retry_store()
            now, jump = self._time.read()
            if jump:
                log.warning("the clock has jumped")
                self._carry_out(self._core.handle(jump, now))
            self._carry_out(self._core.handle(event, now))
        except Exception as error:
            self._survive(event, error)
            return False
        self._failing = False
        return True

    def _survive(self, event: Event, error: Exception) -> None:
        """A fault of our own must not leave the car uncharged, nor pass in silence."""
        if not self._failing:
            log.error("handling %s failed", type(event).__name__, exc_info=error)
        text = f"An internal error occurred: {error!r}."
        self._core.set_alert(events.SetAlert("internal", text, events.NOTICE_S))
        if self._failing:
            self._devices.set(self._core.give_up())
        self._failing = True

    def _carry_out(self, effects: list[Effect]) -> None:
        for effect in effects:
            if isinstance(effect, SetPower | Release):
                self._devices.set(effect)
            elif isinstance(effect, events.ResetCharger):
                self._devices.reset_charger()
            else:
                self._jobs.start(effect)

    def _publish_ack(self, ack: Ack) -> None:
        for listener in self._ack_listeners:
            listener(ack)
