"""The last two weeks of the surplus by quarter hour, and the weather forecast beside them."""

from collections.abc import Iterable, Mapping

from controller.habits.surplus import AHEAD_QUARTERS, PAST_QUARTERS, HouseQuarter, QuarterSeries
from controller.time import MINUTE_S, QUARTER_S

ENOUGH_S = 3 * MINUTE_S  # of a quarter hour


class SurplusRecord:
    def __init__(self, quarters: Iterable[HouseQuarter]) -> None:
        quarters = list(quarters)
        self._surplus_kw = {quarter.start: quarter.surplus_kw for quarter in quarters}
        self._forecast_kw = {q.start: q.forecast_kw for q in quarters if q.forecast_kw is not None}
        self._unsaved: list[HouseQuarter] = []
        self._start = self._kw_s = self._seen_s = 0.0

    def add(self, surplus_kw: float | None, wall: float, elapsed_s: float) -> None:
        """Account for `elapsed_s` from `wall` on."""
        if surplus_kw is not None:
            self._kw_s += surplus_kw * elapsed_s
            self._seen_s += elapsed_s
        start = (wall + elapsed_s) // QUARTER_S * QUARTER_S
        if start == self._start:
            return
        if self._seen_s >= ENOUGH_S and start - self._start == QUARTER_S:
            kw = self._surplus_kw[self._start] = round(self._kw_s / self._seen_s, 2)
            forecast_kw = self._forecast_kw.get(self._start)
            self._unsaved.append(HouseQuarter(self._start, start, kw, forecast_kw))
        self._start, self._kw_s, self._seen_s = start, 0.0, 0.0
        for kept in (self._surplus_kw, self._forecast_kw):
            while len(kept) > 2 * PAST_QUARTERS:
                del kept[next(iter(kept))]

    def take_forecast(self, kw_by_start: Mapping[float, float], wall: float) -> None:
        """The past keeps what was forecast for it, since the errors are learnt from that."""
        self._forecast_kw |= {
            start: kw for start, kw in kw_by_start.items() if start + QUARTER_S > wall
        }

    def metered(self, wall: float) -> QuarterSeries:
        first = int(wall // QUARTER_S) - PAST_QUARTERS
        return QuarterSeries.of(self._surplus_kw, first, PAST_QUARTERS)

    def weather(self, wall: float) -> QuarterSeries | None:
        first, count = int(wall // QUARTER_S) - PAST_QUARTERS, PAST_QUARTERS + AHEAD_QUARTERS
        return QuarterSeries.of(self._forecast_kw, first, count) if self._forecast_kw else None

    def take_unsaved(self) -> list[HouseQuarter]:
        unsaved, self._unsaved = self._unsaved, []
        return unsaved
