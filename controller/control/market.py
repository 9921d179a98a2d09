"""The prices that are known."""

import hashlib

import numpy as np

from controller.control.events import Now
from controller.instants import DAY_S
from controller.prices.outlook import RECENT_S
from controller.prices.plausibility import scale_warning
from controller.prices.series import PriceSeries

KEPT_AHEAD_S = 31 * DAY_S
REMEMBERED = 24


class Market:
    def __init__(self, known: PriceSeries, digests: tuple[str, ...]) -> None:
        self.digests = digests  # of the latest messages
        self.known = known
        self.warning: str | None = None

    def take(
        self, series: PriceSeries, retained: bool, currency: str, now: Now
    ) -> PriceSeries | None:
        """Newer prices replace older ones. Returns the stretch that changed, if one did."""
        digest = hashlib.sha256(repr(list(series)).encode()).hexdigest()[:12]
        # A retained message comes again with each connection, and must not undo what came since.
        outdated = retained and digest in self.digests
        self.digests = (*(old for old in self.digests if old != digest), digest)[-REMEMBERED:]

        # A wrong clock is behind, so what looks far ahead may be today.
        window = now.wall - RECENT_S, np.inf if now.doubt else now.wall + KEPT_AHEAD_S
        before, series = self.known.between(*window), series.between(*window)
        self.warning = scale_warning(series, before, currency)
        self.known = series.merged(before) if outdated else before.merged(series)
        changed = set(self.known) - set(before)
        if not changed:
            return None
        return self.known.between(min(changed)[0], max(changed)[1])
