"""Forecasts the surplus: what the house would export if there were no car. Negative is import.

Each of the last days is taken as one way in which a coming day may go, so the forecast carries its
own error. A weather forecast moves them all by how much sunnier it is than that day's was.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats
from controller.local_time import DAY_QUARTERS
from controller.time import HOUR_S, QUARTER_S

DAYS = 14
PAST_QUARTERS = DAYS * DAY_QUARTERS
AHEAD_QUARTERS = 4 * DAY_QUARTERS + 1
HALF_LIFE_S = 1.5 * HOUR_S  # of what the last quarter hour tells about the next ones
USUAL_LOAD_KW = 0.5  # of a house that has not been metered yet
PRIOR_YIELDS = np.linspace(0.5, 1.2, DAYS)  # shares of the weather forecast, for days not metered
PRIOR_KW2 = 20.0  # the weight of the roof's description, against the forecast's squared changes


@dataclass(frozen=True, slots=True)
class HouseQuarter:
    """One quarter hour of the meter. It is stored, so its field names are format."""

    start: float
    end: float
    surplus_kw: float
    forecast_kw: float | None = None  # of the roof, from the weather


@dataclass(frozen=True, eq=False)
class QuarterSeries:
    """A mean power for each quarter hour. NaN is unknown."""

    first: int  # counted from the epoch
    kw: Floats

    @classmethod
    def of(
        cls, kw_by_start: Mapping[float, float | None], first: int, count: int
    ) -> "QuarterSeries":
        kw = [kw_by_start.get(quarter * QUARTER_S) for quarter in range(first, first + count)]
        return cls(first, np.array(kw, dtype=np.float64))

    def window(self, first: int, count: int) -> Floats:
        kw = np.full(count, np.nan)
        start, end = max(first, self.first), min(first + count, self.first + len(self.kw))
        if start < end:
            kw[start - first : end - first] = self.kw[start - self.first : end - self.first]
        return kw


@dataclass(frozen=True, eq=False)
class SurplusForecast:
    first: int  # the quarter hour that holds the present
    kw: Floats  # (scenarios, quarters), all equally likely

    def during(self, starts: Floats) -> Floats:
        """(scenarios, steps) for steps that each lie within a quarter hour."""
        quarter = (starts // QUARTER_S).astype(int) - self.first
        return self.kw[:, quarter.clip(0, self.kw.shape[1] - 1)]


def forecast_surplus(
    metered: QuarterSeries, weather: QuarterSeries | None, now: float
) -> SurplusForecast:
    """It reads `metered` only up to the last whole quarter hour. `weather` covers the past too."""
    present = int(now // QUARTER_S)
    first, count = present - PAST_QUARTERS, PAST_QUARTERS
    past = metered.window(first, count).reshape(DAYS, DAY_QUARTERS)
    of_day = np.arange(-1, AHEAD_QUARTERS) % DAY_QUARTERS  # from the last quarter hour on
    days = _filled(past)
    scenarios = days[:, of_day]
    if weather is not None:
        then = weather.window(first, count).reshape(DAYS, DAY_QUARTERS)
        coming = weather.window(present - 1, AHEAD_QUARTERS + 1)
        share, without_sun = _without_sun(past, then)
        sunny = without_sun[:, of_day] + share[:, of_day] * coming
        scenarios = np.where(np.isnan(sunny), scenarios, sunny)
    coming = scenarios[:, 1:]
    if not np.isnan(last_kw := past[-1, -1]):
        fading = 0.5 ** (np.arange(1, AHEAD_QUARTERS + 1) * QUARTER_S / HALF_LIFE_S)
        coming = coming + (last_kw - scenarios[:, :1]) * fading
        # The evening must not inherit the afternoon's sun.
        coming = np.minimum(coming, scenarios[:, 1:].max(axis=0) + max(last_kw, 0) * fading**4)
    # Nor may a dull day look like a house that uses more than it ever has.
    return SurplusForecast(present, np.maximum(coming, min(days.min(), -USUAL_LOAD_KW)))


def usual_load_kw(metered: QuarterSeries, now: float) -> float:
    """What the house imports at most in four quarter hours of five."""
    past = metered.window(int(now // QUARTER_S) - PAST_QUARTERS, PAST_QUARTERS)
    known = past[~np.isnan(past)]
    return max(-float(np.quantile(known, 0.2)), 0.0) if len(known) else USUAL_LOAD_KW


def _filled(days: Floats) -> Floats:
    """A gap takes that time of day from the other days in turn, or else a load with no sun."""
    known = ~np.isnan(days)
    if known.all():
        return days
    counts = known.sum(axis=0)
    known_first = np.take_along_axis(days, (~known).argsort(axis=0, kind="stable"), axis=0)
    turn = np.arange(DAYS)[:, None] % counts.clip(1)
    borrowed = np.where(counts, np.take_along_axis(known_first, turn, axis=0), -USUAL_LOAD_KW)
    return np.where(known, days, borrowed)


def _without_sun(past: Floats, forecast: Floats) -> tuple[Floats, Floats]:
    """The share of a forecast that the meter sees, and the rest of each day: load and error."""
    paired = ~np.isnan(past + forecast)
    pairs = paired.sum(axis=0)

    def changes(kw: Floats) -> Floats:
        return np.where(paired, kw - np.where(paired, kw, 0).sum(axis=0) / pairs.clip(1), 0)

    sun, surplus = changes(forecast), changes(past)
    share = max(((sun * surplus).sum() + PRIOR_KW2) / ((sun**2).sum() + PRIOR_KW2), 0)
    # A few days show too little of how wrong a forecast can be.
    shares = np.where(pairs >= DAYS // 2, share, share * PRIOR_YIELDS[:, None])
    return shares, _filled(past - share * forecast)
