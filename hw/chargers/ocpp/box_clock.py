"""How far the wallbox's clock is from ours. A schedule is written in the box's time."""

import math

from hw.clock import Clock
from hw.links.pacing import patience_s

TOLERANCE_S = 90
STEADY_S = 5


class BoxClock:
    """An old timestamp means a slow clock or a message that was queued while the link was down.

    They differ in that a slow clock's timestamps keep pace with our clock, and a queue's do not.
    """

    def __init__(self, clock: Clock) -> None:
        self.offset_s = 0.0  # positive if the box is ahead
        self.tolerance_s = patience_s(TOLERANCE_S, clock)
        self._clock = clock
        self._newest = -math.inf
        self._suspect: tuple[float, float] | None = None  # an offset, and when it was first seen

    def forget_order(self) -> None:
        """The box has been told the time, or has reconnected, so its clock may step back."""
        self._newest = -math.inf

    def observe(self, stamp: float | None, just_made: bool = False) -> bool:
        """False if the message is clearly older than one that came before it."""
        if stamp is None:
            return True
        skew_s, now = stamp - self._clock.now(), self._clock.monotonic()
        if abs(skew_s - self.offset_s) <= self.tolerance_s:
            self._suspect = None
        elif just_made or skew_s > self.offset_s or self._is_steady(skew_s, now):
            self.offset_s = skew_s if abs(skew_s) > self.tolerance_s else 0.0
            self._newest, self._suspect = stamp, None
        self._newest = max(self._newest, stamp)
        return stamp >= self._newest - self.tolerance_s

    def _is_steady(self, skew_s: float, now: float) -> bool:
        if self._suspect:
            drift_s, span_s = abs(skew_s - self._suspect[0]), now - self._suspect[1]
            if span_s >= STEADY_S and drift_s < min(span_s / 2, self.tolerance_s):
                return True
            if drift_s < STEADY_S:
                return False
        self._suspect = skew_s, now
        return False
