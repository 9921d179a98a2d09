"""Tells a reading's age from the time in it, even if the meter's clock or ours is wrong.

The lag is our monotonic time less the meter's. Once it has held steady it is the difference between
the two clocks, and only what a message has beyond it is age.
"""

import math

from hw.clock import Clock

STEADY_WITHIN_S = 3
STEADY_FOR_S = 6  # longer, so that neither a frozen time nor a backlog passes for steady
LONGEST_DELAY_S = 20  # a steady lag within this of our own clock is taken for a real delay


class MeterClock:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._steady_lag_s: float | None = None
        self._run_since, self._run_lag_s = 0.0, math.inf

    def age_s(self, time: float, retained: bool) -> float | None:
        """None if it cannot be told."""
        mono = self._clock.monotonic()
        lag_s, apparent_s = mono - time, self._clock.now() - time
        if not retained:
            self._learn(lag_s, apparent_s, mono)
        if self._steady_lag_s is None:
            age_s = apparent_s
        else:
            age_s = lag_s - self._steady_lag_s
            age_s = apparent_s if 0 <= apparent_s - age_s <= LONGEST_DELAY_S else age_s
        return max(age_s, 0.0) if age_s >= -STEADY_WITHIN_S else None

    def _learn(self, lag_s: float, apparent_s: float, mono: float) -> None:
        if abs(lag_s - self._run_lag_s) > STEADY_WITHIN_S:
            self._run_since, self._run_lag_s = mono, lag_s
        is_quickest = apparent_s < 0 if self._steady_lag_s is None else lag_s < self._steady_lag_s
        if is_quickest or mono - self._run_since >= STEADY_FOR_S:
            self._steady_lag_s = lag_s
