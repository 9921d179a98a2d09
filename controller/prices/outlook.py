"""The prices to plan on: what is published, an estimate of the rest, and the tariff on both."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from controller.instants import DAY_S, HOUR_S, QUARTER_S
from controller.prices.estimate import estimate_prices
from controller.prices.series import Floats, PriceSeries
from controller.prices.tariff import Tariff

RECENT_S = 28.0 * DAY_S
HORIZON_S = 5 * DAY_S


@dataclass(frozen=True, eq=False)
class Outlook:
    edges: Floats
    import_per_kwh: Floats
    export_per_kwh: Floats
    estimated: NDArray[np.bool_]
    spread_per_kwh: float

    def offset(self, start: float, end: float, per_kwh: float) -> "Outlook":
        """With an aggregator's incentive added to both directions."""
        edges = np.union1d(self.edges, np.clip([start, end], self.edges[0], self.edges[-1]))
        source = self.edges.searchsorted(edges[:-1], "right") - 1
        added = per_kwh * ((edges[:-1] >= start) & (edges[:-1] < end))
        return replace(
            self,
            edges=edges,
            import_per_kwh=self.import_per_kwh[source] + added,
            export_per_kwh=self.export_per_kwh[source] + added,
            estimated=self.estimated[source],
        )


def price_outlook(known: PriceSeries, now: float, tariff: Tariff, zone: tzinfo) -> Outlook | None:
    """None if there is nothing to plan on."""
    start = now // QUARTER_S * QUARTER_S
    known = known.between(now - RECENT_S, start + HORIZON_S)
    if tariff.needs_feed and not len(known):
        return None
    edges = np.arange(start - HOUR_S, start + HORIZON_S + 1, QUARTER_S)
    market = known.mean_over(edges)
    unknown = np.isnan(market)
    if len(known):
        market = np.where(unknown, estimate_prices(known, edges[:-1], zone), market)
    buy, sell = tariff.apply(edges, np.nan_to_num(market), zone)
    spread = max(float(buy.std()), 0.02 * abs(float(buy.mean())), 1e-6)
    return Outlook(edges[4:], buy[4:], sell[4:], unknown[4:] & tariff.needs_feed, spread)
