"""The prices of a replay: what is billed, and how far ahead they are known at each moment."""

import math
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.config import Config
from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, QUARTER_S, next_time

Forecast = Literal["day-ahead", "perfect"]
PUBLISHED_AT = time(13)
PERFECT_S = 48 * HOUR_S
MARGIN_S = 3 * DAY_S  # more than is ever known ahead


@dataclass(frozen=True, eq=False)
class ReplayPrices:
    series: PriceSeries  # as published: with its gaps, before the tariff
    forecast: Forecast
    zone: ZoneInfo
    edges: Floats  # quarter hours and any odd slot edges, from the start to past the end
    import_per_kwh: Floats
    export_per_kwh: Floats

    @classmethod
    def over(
        cls, start: float, end: float, series: PriceSeries, forecast: Forecast, config: Config
    ) -> "ReplayPrices":
        """A gap is billed at the last price before it."""
        first, last = math.floor(start / HOUR_S - 1) * HOUR_S, end + MARGIN_S
        if config.tariff.needs_feed:
            last = min(last, series.end[-1])
        near = series.between(first, last)
        edges = np.unique(np.concatenate([np.arange(first, last, QUARTER_S), near.start, near.end]))
        market = np.full(len(edges) - 1, np.nan)
        if len(series):
            market = series.per_kwh[(series.start.searchsorted(edges[:-1], "right") - 1).clip(0)]
        imports, exports = config.tariff.apply(edges, market, config.zone)
        return cls(series, forecast, config.zone, edges, imports, exports)

    def known_until(self, now: float) -> float:
        if self.forecast == "perfect":
            return now + PERFECT_S
        local = datetime.fromtimestamp(now, self.zone)
        days = 2 if local.time() >= PUBLISHED_AT else 1
        return datetime.combine(local.date() + timedelta(days), time(), self.zone).timestamp()

    def next_publication(self, now: float) -> float:
        return next_time(PUBLISHED_AT.isoformat("minutes"), now, self.zone)

    def published(self, since: float, now: float) -> PriceSeries:
        return self.series.between(since, self.known_until(now))

    def intervals(self, start: float, end: float) -> list[tuple[int, float, float]]:
        """Splits a window at the price edges into (price index, start, end)."""
        if end <= start:
            return []
        first, last = self.edges.searchsorted(start, "right"), self.edges.searchsorted(end)
        cuts = [start, *self.edges[first:last].tolist(), end]
        return list(zip(range(first - 1, last), cuts[:-1], cuts[1:], strict=True))

    def ahead(self, index: int, until: float) -> tuple[Floats, Floats]:
        """Import prices and their lengths in seconds, from one interval up to an instant."""
        last = min(int(self.edges.searchsorted(until)), len(self.import_per_kwh))
        edges = self.edges[index : last + 1]
        return self.import_per_kwh[index:last], edges[1:] - edges[:-1]

    def bill(self, start: Floats, end: Floats, grid_kw: Floats) -> float:
        paid = grid_kw.clip(min=0) @ self._per_kw(self.import_per_kwh, start, end)
        earned = -grid_kw.clip(max=0) @ self._per_kw(self.export_per_kwh, start, end)
        return float(paid - earned)

    def mean_import_per_kwh(self, start: float, end: float) -> float:
        total = self._per_kw(self.import_per_kwh, np.array([start]), np.array([end]))
        return float(total[0]) * HOUR_S / (end - start)

    def _per_kw(self, per_kwh: Floats, start: Floats, end: Floats) -> Floats:
        running = np.append(0, np.cumsum(per_kwh * np.diff(self.edges) / HOUR_S))
        cost: Floats = np.interp(end, self.edges, running) - np.interp(start, self.edges, running)
        return cost
