"""The [tariff] section: from the market's price to what the driver pays and is paid.

import = (market or fixed price + fee + the bands' extras) x (1 + VAT)
export = market or fixed export price - export fee - wear
"""

import math
from datetime import tzinfo
from functools import lru_cache

import numpy as np
from pydantic import Field, field_validator

from controller.arrays import Floats
from controller.local_time import EPOCH_WEEKDAY, local_seconds
from controller.prices.bands import DAYS, MONTHS, Band
from controller.time import DAY_S, HOUR_S, MINUTE_S, QUARTER_S
from hw.settings import Section


class Tariff(Section):
    price_per_kwh: float | None = None
    fee_per_kwh: float = 0
    vat_percent: float = Field(0, ge=0, le=100)
    hourly_mean: bool = False
    export_per_kwh: float | None = None
    export_fee_per_kwh: float = 0
    wear_per_kwh: float = Field(0, ge=0)
    band: tuple[Band, ...] = Field((), max_length=100)

    @field_validator("vat_percent")
    @classmethod
    def _is_not_a_fraction(cls, percent: float) -> float:
        if 0 < percent < 1:
            raise ValueError(f"write {percent * 100:g} for {percent:.0%}, not {percent:g}")
        return percent

    @field_validator("band", mode="before")
    @classmethod
    def _is_a_list(cls, bands: object) -> object:
        return [bands] if isinstance(bands, dict) else bands  # [tariff.band] in single brackets

    @property
    def needs_feed(self) -> bool:
        """False if fixed prices cover every hour of the year."""
        return _rates(self)[2] if self.band else self.price_per_kwh is None

    def apply(self, edges: Floats, market: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
        """The import and export price per kWh in each interval. Export is net of wear.

        `market` is ignored where the price is fixed, and may be NaN there. With `hourly_mean`,
        start `edges` on the hour: the mean can only be taken over the intervals that are given.
        """
        if not len(market):
            return market, market
        if self.hourly_mean:
            market = _hourly_mean(edges, market, zone)
        if not self.band:
            return self._without_bands(market)
        import_share, import_rest, export_share, export_rest = self._rates_over(edges, zone)
        return (
            np.where(import_share > 0, import_share * market, 0) + import_rest,
            np.where(export_share > 0, export_share * market, 0) + export_rest,
        )

    def _without_bands(self, market: Floats) -> tuple[Floats, Floats]:
        vat, cost = 1 + self.vat_percent / 100, self.export_fee_per_kwh + self.wear_per_kwh
        if self.price_per_kwh is None:
            buy = vat * market + vat * self.fee_per_kwh
        else:
            buy = np.full(len(market), vat * (self.price_per_kwh + self.fee_per_kwh))
        if self.price_per_kwh is None and self.export_per_kwh is None:
            return buy, market - cost
        return buy, np.full(len(market), float(self.export_per_kwh or 0) - cost)

    def _rates_over(self, edges: Floats, zone: tzinfo) -> Floats:
        """Time-weighted, as a band may start in the middle of an interval."""
        table, step_s, _ = _rates(self)
        steps = np.arange(math.ceil(edges[0] / step_s), math.ceil(edges[-1] / step_s)) * step_s
        cuts = np.union1d(edges, steps)
        day, second = np.divmod(local_seconds(cuts[:-1], zone), DAY_S)
        month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % len(MONTHS)
        pieces: Floats = table[:, month, (day + EPOCH_WEEKDAY) % len(DAYS), second // step_s]
        if len(cuts) == len(edges):
            return pieces
        first = cuts.searchsorted(edges[:-1])
        return np.add.reduceat(pieces * np.diff(cuts), first, axis=1) / np.diff(edges)


@lru_cache(maxsize=8)
def _rates(tariff: Tariff) -> tuple[Floats, int, bool]:
    """A table, the length of its steps in seconds, and whether it uses the market's price.

    The table is (4, month, weekday, step of the day): for import and then for export, the factor
    on the market's price and what is added to it.
    """
    boundaries = [minute for band in tariff.band for minute in band.boundaries]
    step_minutes = math.gcd(QUARTER_S // MINUTE_S, *boundaries)
    step_s = step_minutes * MINUTE_S
    shape = (len(MONTHS), len(DAYS), DAY_S // step_s)
    price = np.full(shape, np.nan if tariff.price_per_kwh is None else tariff.price_per_kwh)
    export = np.full(shape, np.nan if tariff.export_per_kwh is None else tariff.export_per_kwh)
    fee = np.full(shape, float(tariff.fee_per_kwh))
    for band in tariff.band:
        inside = band.applies(step_minutes)
        fee[inside] += band.extra_per_kwh or 0
        if band.price_per_kwh is not None:
            price[inside] = band.price_per_kwh
        if band.export_per_kwh is not None:
            export[inside] = band.export_per_kwh
    needs_feed = bool(np.isnan(price).any())
    vat = 1 + tariff.vat_percent / 100
    table = [
        np.isnan(price) * vat,
        (np.nan_to_num(price) + fee) * vat,
        np.isnan(export) * float(needs_feed),  # with no feed there is no market price to be paid
        np.nan_to_num(export) - tariff.export_fee_per_kwh - tariff.wear_per_kwh,
    ]
    return np.array(table), step_s, needs_feed


def _hourly_mean(edges: Floats, market: Floats, zone: tzinfo) -> Floats:
    """Each interval takes the mean of the known prices in the hour in which it starts."""
    starts = edges[:-1]
    hour_start = np.floor(starts) - local_seconds(starts, zone) % HOUR_S
    hour = np.cumsum(np.diff(hour_start, prepend=hour_start[0]) > 0)
    known = ~np.isnan(market)
    length = np.diff(edges) * known
    total = np.bincount(hour, np.where(known, market, 0) * length)[hour]
    mean: Floats = np.full(len(market), np.nan)
    return np.divide(total, np.bincount(hour, length)[hour], out=mean, where=known)
