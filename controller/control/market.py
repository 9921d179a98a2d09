"""The prices that are known."""

import numpy as np

from controller.control.events import Now
from controller.instants import DAY_S
from controller.prices.outlook import RECENT_S
from controller.prices.plausibility import scale_warning
from controller.prices.series import PriceSeries

KEPT_AHEAD_S = 31 * DAY_S


class Market:
    def __init__(self, known: PriceSeries) -> None:
        self.known = known
        self.warning: str | None = None

    def take(self, series: PriceSeries, currency: str, now: Now) -> PriceSeries | None:
        """Newer prices replace older ones. Returns the stretch that changed, if one did."""
        # A wrong clock is behind, so what looks far ahead may be today.
        window = now.wall - RECENT_S, np.inf if now.doubt else now.wall + KEPT_AHEAD_S
        before, series = self.known.between(*window), series.between(*window)
        self.warning = scale_warning(series, before, currency)
        self.known = before.merged(series)
        changed = set(self.known) - set(before)
        if not changed:
            return None
        return self.known.between(min(changed)[0], max(changed)[1])
