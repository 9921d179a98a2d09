"""The house of a replay: its surplus at each moment, and what that does to the car's bill."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np

from controller.arrays import Floats
from controller.backtest.house_file import HouseRecord
from controller.backtest.replay_prices import ReplayPrices
from controller.errors import InputError
from controller.habits.surplus import DAYS, QuarterSeries
from controller.local_time import DAY_QUARTERS
from controller.time import DAY_S, HOUR_S, QUARTER_S

LEAST_COVERED = 0.8  # of a replay


@dataclass(frozen=True, eq=False)
class ReplayHouse:
    metered: QuarterSeries

    def surplus_kw(self, time: float) -> float:
        """A gap in the record counts as a house that neither gives nor takes."""
        kw = self.metered.kw.item(int(time // QUARTER_S) - self.metered.first)
        return 0.0 if math.isnan(kw) else kw

    def share_of(
        self, flows: Floats, prices: ReplayPrices, wear_per_kwh: float
    ) -> tuple[float, float]:
        """What the house takes off the bill for these flows, and the kWh from its roof."""
        saved = solar_kwh = 0.0
        for start, end, kw in flows.tolist():
            for index, since, until in prices.intervals(start, end):
                surplus_kw = math.copysign(1, kw) * self.surplus_kw(since)
                kwh = min(abs(kw), max(surplus_kw, 0)) * (until - since) / HOUR_S
                export_per_kwh = prices.export_per_kwh[index] + wear_per_kwh
                saved += kwh * (prices.import_per_kwh[index] - export_per_kwh)
                solar_kwh += kwh * (kw > 0)
        return float(saved), solar_kwh


def house_beside(record: HouseRecord, start: float, end: float, notes: list[str]) -> ReplayHouse:
    """A day that the record lacks is taken from the same date in another of its years."""
    surplus = record.surplus
    held = range(
        surplus.first // DAY_QUARTERS, -(-(surplus.first + len(surplus.kw)) // DAY_QUARTERS)
    )
    by_date: dict[tuple[int, int], list[int]] = {}
    for day in held:
        by_date.setdefault(_month_and_day(day), []).append(day)
    days, moved = range(int(start // DAY_S) - DAYS, int(end // DAY_S) + 1), False
    kw = np.full((len(days), DAY_QUARTERS), np.nan)
    for row, day in zip(kw, days, strict=True):
        same_date = by_date.get(_month_and_day(day), [])
        if not same_date and _month_and_day(day) == (2, 29):
            same_date = by_date.get((2, 28), [])
        for other in sorted(same_date, key=lambda other: abs(other - day)):
            gaps = np.isnan(row)
            row[gaps] = surplus.window(other * DAY_QUARTERS, DAY_QUARTERS)[gaps]
            moved = moved or (other != day and day * DAY_S >= start and gaps.all())
    metered = QuarterSeries(days[0] * DAY_QUARTERS, kw.ravel())
    missing = np.isnan(
        metered.window(int(start // QUARTER_S), math.ceil((end - start) / QUARTER_S))
    )
    if 1 - missing.mean() < LEAST_COVERED:
        first, last = (_date(day) for day in (held[0], held[-1]))
        raise InputError(
            f"the house's record runs from {first} to {last}, and has the dates of only "
            f"{1 - missing.mean():.0%} of the replay; give a longer one, or --from and --to"
        )
    if moved:
        notes.append("the house's record is from another year, and was matched by date")
    if missing.any():
        notes.append(f"the house's record lacks {missing.sum() / 4:g} h, which count as no surplus")
    return ReplayHouse(metered)


def _date(day: int) -> date:
    return datetime.fromtimestamp(day * DAY_S, UTC).date()


def _month_and_day(day: int) -> tuple[int, int]:
    return _date(day).month, _date(day).day
