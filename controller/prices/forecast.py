"""The prices to plan on: what is published, an estimate of the rest, and the tariff on both."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Flags, Floats, mean
from controller.prices.estimate import PriceEstimate, estimate_prices
from controller.prices.series import PriceSeries
from controller.prices.tariff import Tariff
from controller.time import DAY_S, HOUR_S, QUARTER_S

RECENT_S = 28.0 * DAY_S
HORIZON_S = 4 * DAY_S
LEAST_SPREAD = 0.03  # of the price, so that a shortfall still matters when prices are flat
TINY_PER_KWH = 1e-6


@dataclass(frozen=True, eq=False)
class PriceForecast:
    """From the quarter hour that holds the present, by quarter hours and any odd slot edges."""

    edges: Floats
    import_per_kwh: Floats
    export_per_kwh: Floats
    estimated: NDArray[np.bool_]
    typical_per_kwh: float  # what energy is expected to cost in the coming days
    spread_per_kwh: float  # how much the import price varies; the planner's unit of money

    def offset(self, start: float, end: float, per_kwh: float) -> "PriceForecast":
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


def price_forecast(
    known: PriceSeries, now: float, tariff: Tariff, zone: tzinfo
) -> PriceForecast | None:
    """None if there is nothing to plan on."""
    start = float(now // QUARTER_S * QUARTER_S)
    end = start + HORIZON_S
    known = known.between(now - RECENT_S, end)
    needs_feed = tariff.needs_feed
    if needs_feed and not len(known):
        return None
    slot_s = known.even_slot_s()
    if slot_s not in (HOUR_S, QUARTER_S) or known.start.item(0) % slot_s:
        slot_s = None
    # A fixed price counts in the spread even for an hour in which the market's is not known.
    if slot_s == HOUR_S and tariff.price_per_kwh is None and not tariff.band:
        hours = np.arange(known.start.item(0), known.end.item(-1) + 1, HOUR_S)
        hourly = known.per_kwh
    else:
        hours = np.arange((start - RECENT_S) // HOUR_S * HOUR_S, end + HOUR_S + 1, HOUR_S)
        hourly = known.mean_over(hours)
    estimate = estimate_prices(hours.item(0), hourly, zone)
    # The hour before is included, as a tariff may bill on the mean of the present hour.
    quarters = np.arange(start - HOUR_S, end + 1, QUARTER_S)
    if slot_s and known.start.item(0) <= start - HOUR_S:
        edges, coming = quarters, slice(4, None)
        market, unknown = _even_market(known, int(slot_s), estimate, quarters)
    else:
        odd = np.concatenate([known.start, known.end])
        edges = np.union1d(quarters, odd.clip(quarters[0], quarters[-1]))
        market, coming = known.mean_over(edges), slice(int(edges.searchsorted(start)), None)
        unknown = np.isnan(market)
        market[unknown] = estimate.at(edges[:-1][unknown])
    buy, sell = tariff.apply(edges, market, zone)

    recent = tariff.apply(hours, hourly, zone)[0]
    if hourly is not known.per_kwh:
        recent = recent[~np.isnan(recent)]
    return PriceForecast(
        edges[coming],
        buy[coming],
        sell[coming],
        unknown[coming] if needs_feed else np.zeros_like(unknown[coming]),
        typical_per_kwh=max(mean(buy), 0.0),
        spread_per_kwh=_spread(np.concatenate([recent, buy[::4]])),
    )


def _even_market(
    known: PriceSeries, slot_s: int, estimate: PriceEstimate, quarters: Floats
) -> tuple[Floats, Flags]:
    """The price in each quarter, and where it is estimated, as quickly as nearly every feed allows.

    The slots are hours or quarters, have no gap, and begin before these quarters.
    """
    first, count, each = int(quarters.item(0)) // QUARTER_S, len(quarters) - 1, slot_s // QUARTER_S
    passed, rest = divmod(first - int(known.start.item(0)) // QUARTER_S, each)
    published = known.per_kwh[passed:].repeat(each)[rest : rest + count]
    unknown = np.zeros(count, bool)
    unknown[len(published) :] = True
    estimated = estimate.for_quarters(first + len(published), first + count)
    return np.concatenate([published, estimated]), unknown


def _spread(prices: Floats) -> float:
    """The mean distance from the mean, which a spike moves less than it does a deviation."""
    centre = mean(prices)
    return max(mean(np.abs(prices - centre)), LEAST_SPREAD * abs(centre), TINY_PER_KWH)
