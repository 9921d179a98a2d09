"""A request to charge that someone made at the charger itself."""

import math

from hw.clock import Clock
from hw.links.pacing import patience_s

HOLD_S = 10


class ButtonPress:
    """It holds from the press until ten seconds after it was first reported.

    The controller needs that time to answer, so a driver does not pause while it holds.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._until = -math.inf

    @property
    def holds(self) -> bool:
        return self._clock.monotonic() < self._until

    def notice(self) -> None:
        self._until = math.inf

    def report(self) -> bool:
        """The value for `Reading.button_pressed`."""
        if self._until == math.inf:
            self._until = self._clock.monotonic() + patience_s(HOLD_S, self._clock)
        return self.holds
