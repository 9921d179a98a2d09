"""Limits the traffic to a device, since the daemon calls its driver about once a second."""

import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from hw.clock import Clock
from hw.devices import DeviceError

T = TypeVar("T")

ROUND_TRIP_S = 2  # real seconds
QUICK_ATTEMPTS = 3
RETRY_S = 60
SLOW_RETRY_S = 900


def patience_s(seconds: float, clock: Clock) -> float:
    """A wait on `clock` that still leaves a real link time to answer when the clock is sped up."""
    return max(seconds, ROUND_TRIP_S * clock.speed)


def sleep_until(moment: float, clock: Clock) -> None:
    """`moment` is monotonic. A clock that is moved by hand, and so stands still, is not awaited."""
    before = clock.monotonic()
    if before < moment:
        time.sleep(0)
        if (now := clock.monotonic()) > before:
            time.sleep(max(moment - now, 0) / clock.speed)


class Polled(Generic[T]):
    """A value that is fetched again once it is `period_s` old."""

    def __init__(self, fetch: Callable[[], T], period_s: float, clock: Clock) -> None:
        self._fetch = fetch
        self._period_s = period_s
        self._clock = clock
        self._fetched_at = -math.inf
        self._value: T

    @property
    def age_s(self) -> float:
        return self._clock.monotonic() - self._fetched_at

    def get(self) -> T:
        if self.age_s >= self._period_s:
            self._value = self._fetch()
            self._fetched_at = self._clock.monotonic()
        return self._value

    def forget(self) -> None:
        self._fetched_at = -math.inf


class RetriedOrder:
    """An order whose effect takes a while to show. It is repeated a few times, then seldom."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._pending: str | None = None
        self._attempts = 0
        self._sent_at = 0.0
        self._failure: str | None = None

    def drop(self) -> None:
        self._pending = None

    def pursue(
        self, order: str, done: bool, send: Callable[[], object], optional: bool = False
    ) -> None:
        """Raises while the order is refused or overdue. An `optional` one is only sent once."""
        # While the opposite order is on its way, `done` is out of date.
        if done and self._pending in (None, order):
            return self.drop()
        if order != self._pending:
            self._pending, self._attempts = order, 0
        wait_s = RETRY_S if self._attempts < QUICK_ATTEMPTS else SLOW_RETRY_S
        waited_s = self._clock.monotonic() - self._sent_at
        if not self._attempts or (waited_s >= patience_s(wait_s, self._clock) and not optional):
            self._attempt(order, send)
        if self._failure and not optional:
            raise DeviceError(self._failure)
        return None

    def _attempt(self, order: str, send: Callable[[], object]) -> None:
        self._attempts += 1
        self._sent_at = self._clock.monotonic()
        overdue = self._attempts >= QUICK_ATTEMPTS
        self._failure = f"{order} was sent {self._attempts} times to no effect" if overdue else None
        try:
            send()
        except DeviceError as error:
            self._failure = str(error)
