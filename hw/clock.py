"""Clocks to inject: the real one, a faster one for the bench, and one that is moved by hand."""

import os
import time
from dataclasses import dataclass
from typing import Protocol

from hw.devices import SetupError

CLOCK_VARIABLE = "CHARGETIDE_CLOCK"


class Clock(Protocol):
    @property
    def speed(self) -> float:
        """Seconds on this clock for each real second."""

    def now(self) -> float:
        """Seconds since the epoch. It may jump."""

    def monotonic(self) -> float:
        """Seconds for timers. It never jumps."""


class SystemClock:
    speed = 1.0

    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


@dataclass(frozen=True)
class ScaledClock:
    """Reads `start` when the system's monotonic clock reads `anchor`, so processes can share it."""

    start: float
    speed: float
    anchor: float

    def now(self) -> float:
        return self.start + self.monotonic()

    def monotonic(self) -> float:
        return (time.monotonic() - self.anchor) * self.speed

    def environment(self) -> dict[str, str]:
        return {CLOCK_VARIABLE: f"{self.start},{self.speed},{self.anchor}"}


class ManualClock:
    speed = 1.0

    def __init__(self, start: float) -> None:
        self._offset_s = start
        self._elapsed_s = 0.0

    def now(self) -> float:
        return self._offset_s + self._elapsed_s

    def monotonic(self) -> float:
        return self._elapsed_s

    def advance(self, seconds: float) -> None:
        self._elapsed_s += seconds

    def jump(self, seconds: float) -> None:
        """Move the wall time alone, as a time server does."""
        self._offset_s += seconds


def clock_from_environment() -> Clock:
    """The system clock, unless a bench has shared its own."""
    shared = os.environ.get(CLOCK_VARIABLE)
    if not shared:
        return SystemClock()
    try:
        start, speed, anchor = map(float, shared.split(","))
    except ValueError:
        raise SetupError(f"{CLOCK_VARIABLE} must be start,speed,anchor, not {shared!r}") from None
    return ScaledClock(start, speed, anchor)
