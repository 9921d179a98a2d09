"""Turns the meter's MQTT messages into events, at a rate that the loop can bear."""

import threading
from collections.abc import Callable

from controller.config import Config
from controller.control.events import Event, HouseFailed, HouseRead
from controller.control.house.meter import SILENT_S
from controller.control.house.state import HouseReading
from controller.errors import InputError
from controller.service.house.meter_clock import MeterClock
from controller.service.house.meter_message import parse_meter
from controller.service.rate_limit import RateLimit
from hw.clock import Clock
from hw.links.mqtt import Message

READINGS_PER_S, READING_BURST = 1, 5
UNKNOWN_AGE = "the broker has only a retained message, of unknown age"
TOO_OLD = "the time in its messages is over a minute ago"


class MqttMeter:
    def __init__(self, config: Config, clock: Clock, post: Callable[[Event], None]) -> None:
        self._config, self._clock, self._post = config, clock, post
        self._meter_clock = MeterClock(clock)
        self._rate_limit = RateLimit(READINGS_PER_S, READING_BURST, clock)
        self.unreadable: tuple[str, ...] = ()  # keys of the last message
        self._lock = threading.Lock()
        self._held: tuple[HouseReading, float] | None = None  # with when it was measured
        self._held_error: str | None = None

    def hear(self, message: Message) -> None:
        with self._lock:
            try:
                self._hold(message)
            except InputError as error:
                self._held_error = str(error)
        self.flush()

    def flush(self) -> None:
        """Posts the newest reading if the rate allows. Call it often, so that the last one goes."""
        with self._lock:
            if not (self._held or self._held_error) or not self._rate_limit.allows():
                return
            if self._held:
                # The wait here is not added to its age, or it could seem older than the one before.
                self._post(HouseRead(self._held[0]))
            if self._held_error:
                self._post(HouseFailed(self._held_error))
            self._held = self._held_error = None

    def _hold(self, message: Message) -> None:
        reading, time, self.unreadable = parse_meter(message.payload, self._config)
        if time is None:
            age_s = None if message.retained else 0.0
        else:
            age_s = self._meter_clock.age_s(time, message.retained)
        if age_s is None:
            raise InputError(UNKNOWN_AGE)
        measured = self._clock.monotonic() - age_s
        if self._held is None or measured >= self._held[1]:
            self._held = reading._replace(age_s=age_s), measured
        self._held_error = TOO_OLD if age_s > SILENT_S else None
