"""The prices that are known."""

import hashlib

import numpy as np

from controller.config import Config
from controller.control.events import Now
from controller.control.history.savings import Billing
from controller.prices.forecast import RECENT_S, PriceForecast, price_forecast
from controller.prices.scale_check import scale_warning
from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, local_date

KEPT_AHEAD_S = 31 * DAY_S
REMEMBERED = 24


class KnownPrices:
    def __init__(self, known: PriceSeries, digests: tuple[str, ...]) -> None:
        self.digests = digests  # of the latest messages
        self.series = known
        self.warning: str | None = None
        self._billed: tuple[PriceSeries, Config, float, PriceForecast | None] | None = None

    def take(
        self, series: PriceSeries, retained: bool, currency: str, now: Now
    ) -> PriceSeries | None:
        """Newer prices replace older ones. Returns the stretch that changed, if one did."""
        digest = hashlib.sha256(
            np.array([series.start, series.end, series.per_kwh]).tobytes()
        ).hexdigest()[:12]
        # A retained message comes again with each connection, and must not undo what came since.
        outdated = retained and digest in self.digests
        self.digests = (*(old for old in self.digests if old != digest), digest)[-REMEMBERED:]

        # A wrong clock is behind, so what looks far ahead may be today.
        window = now.wall - RECENT_S, np.inf if now.doubt else now.wall + KEPT_AHEAD_S
        before, series = self.series.between(*window), series.between(*window)
        self.warning = scale_warning(series, before, currency)
        self.series = series.merged(before) if outdated else before.merged(series)
        changed = set(self.series) - set(before)
        if not changed:
            return None
        return self.series.between(min(changed)[0], max(changed)[1])

    def billing(self, config: Config, wall: float) -> Billing | None:
        """What the driver really pays, without an aggregator's offsets. None with no prices."""
        hour, billed = wall // HOUR_S, self._billed
        if not (billed and billed[0] is self.series and billed[1] is config and billed[2] == hour):
            forecast = price_forecast(self.series, hour * HOUR_S, config.tariff, config.zone)
            billed = self._billed = self.series, config, hour, forecast
        if (prices := billed[3]) is None:
            return None
        index = int(prices.edges.searchsorted(wall, "right")) - 1
        buy, sell = float(prices.import_per_kwh[index]), float(prices.export_per_kwh[index])
        return Billing(local_date(wall, config.zone), buy, sell, config.tariff.wear_per_kwh)
