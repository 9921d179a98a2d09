"""A token bucket."""

from hw.clock import Clock


class RateLimit:
    def __init__(self, per_s: float, burst: int, clock: Clock) -> None:
        self._per_s, self._burst, self._clock = per_s, burst, clock
        self._tokens, self._counted = float(burst), clock.monotonic()

    def allows(self) -> bool:
        now = self._clock.monotonic()
        self._tokens = min(self._tokens + (now - self._counted) * self._per_s, self._burst)
        self._counted = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
