"""Which days' prices have been published, and are not yet known.

Every source's day runs from midnight in central Europe. In Britain that is 23:00.
"""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.prices.series import PriceSeries
from controller.time import HOUR_S

MARKET_ZONE = ZoneInfo("Europe/Berlin")
AUCTION_RESULT = time(13)
PUBLISHED = {"octopus": time(17)}  # 16:00 in Britain
PAST_DAYS = 14  # for the estimate of unpublished prices: two of each weekday
# Some sources end a day at the area's own midnight, and a few slots may stay empty for good.
MAY_LACK_S = 2 * HOUR_S
DAY = timedelta(days=1)


@dataclass(frozen=True)
class WantedDays:
    """A source that takes a range is asked from `first` to the end of `tomorrow`."""

    first: date
    tomorrow: date
    missing: tuple[date, ...]  # of today and tomorrow; if there are none, nothing need be asked

    @property
    def after_tomorrow(self) -> date:
        return self.tomorrow + DAY

    @property
    def start(self) -> float:
        return _at(self.first)

    @property
    def end(self) -> float:
        return _at(self.after_tomorrow)


def wanted_days(source: str, known: PriceSeries, now: float, delay_s: float = 0) -> WantedDays:
    """Tomorrow counts as published from `delay_s` after the source's usual time."""
    today = _day_of(now)
    published = now >= _at(today, PUBLISHED.get(source, AUCTION_RESULT)) + delay_s
    days = (today, today + DAY) if published else (today,)
    missing = tuple(day for day in days if _lacks(known, max(now, _at(day)), _at(day + DAY)))
    past = known.between(_at(today - PAST_DAYS * DAY), now)
    first = _day_of(min(float(past.end[-1]), now)) if len(past) else today - PAST_DAYS * DAY
    return WantedDays(first, today + DAY, missing)


def _lacks(known: PriceSeries, start: float, end: float) -> bool:
    slots = known.between(start, end)
    covered_s = float((np.minimum(slots.end, end) - np.maximum(slots.start, start)).sum())
    return covered_s == 0 or covered_s < end - start - MAY_LACK_S


def _day_of(instant: float) -> date:
    return datetime.fromtimestamp(instant, MARKET_ZONE).date()


def _at(day: date, time_of_day: time = time.min) -> float:
    return datetime.combine(day, time_of_day, MARKET_ZONE).timestamp()
