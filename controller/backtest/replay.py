"""Replays one case with one strategy and scores it, the same way for every policy."""

import math
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats
from controller.backtest.case import Case
from controller.config.sections import Battery
from controller.time import HOUR_S

ROUNDING_KWH = 1e-4


class Flow(NamedTuple):
    start: float
    end: float
    grid_kw: float


# (start of a charging session, its end, kWh in the battery on arrival) -> the flows in it
Strategy = Callable[[float, float, float], list[Flow]]


@dataclass(frozen=True)
class Score:
    cost: float
    shortfalls: int
    missing_kwh: float
    imported_kwh: float
    exported_kwh: float
    starts: int
    solar_kwh: float = 0.0  # of the imported energy, what the house's roof gave

    @classmethod
    def total(cls, scores: Iterable["Score"]) -> "Score":
        return cls(*map(sum, zip(*map(astuple, scores), strict=True)))


@dataclass(frozen=True, eq=False)
class Outcome:
    score: Score
    flows: Floats  # (n, 3): start, end and grid kW, wherever that is not zero
    soc: Floats  # (m, 2): instant and percent, to be joined by straight lines
    short_at: list[float]  # when the car came home empty


def stored_kw(grid_kw: float, battery: Battery) -> float:
    if grid_kw > 0:
        return grid_kw * battery.charge_efficiency
    return grid_kw / battery.discharge_efficiency


def replay(
    case: Case, strategy: Strategy, reached: Callable[[float], None] | None = None
) -> Outcome:
    battery, kwh = case.config.battery, case.full_kwh
    flows: list[Flow] = []
    track: list[tuple[float, float]] = []
    missing: list[tuple[float, float]] = []
    for session, used_kwh in zip(case.sessions, case.used_kwh, strict=True):
        if used_kwh > kwh + ROUNDING_KWH:
            missing.append((session.start, used_kwh - kwh))
        kwh = max(kwh - used_kwh, 0)
        track.append((session.start, kwh))
        for flow in _joined(strategy(session.start, session.end, kwh)):
            track.append((flow.start, kwh))
            kwh += stored_kw(flow.grid_kw, battery) * (flow.end - flow.start) / HOUR_S
            track.append((flow.end, kwh))
            flows.append(flow)
        track.append((session.end, kwh))
        if reached:
            reached(session.end)

    table = np.array(flows, dtype=float).reshape(-1, 3)
    start, end, grid_kw = table.T
    grid_kwh = grid_kw * (end - start) / HOUR_S
    refill = (case.full_kwh - kwh) * case.refill_per_kwh
    saved, solar_kwh = 0.0, 0.0
    if case.house:
        saved, solar_kwh = case.house.share_of(table, case.prices, case.config.tariff.wear_per_kwh)
    score = Score(
        cost=case.prices.bill(start, end, grid_kw) + refill - saved,
        shortfalls=len(missing),
        missing_kwh=math.fsum(lack for _, lack in missing),
        imported_kwh=float(grid_kwh.clip(min=0).sum()),
        exported_kwh=float(np.abs(grid_kwh.clip(max=0)).sum()),
        starts=len(flows) - int(((start[1:] == end[:-1]) & (grid_kw[1:] * grid_kw[:-1] > 0)).sum()),
        solar_kwh=solar_kwh,
    )
    soc = np.array(track) * (1, 100 / battery.capacity_kwh)
    return Outcome(score, table, soc, [instant for instant, _ in missing])


def _joined(flows: list[Flow]) -> list[Flow]:
    joined: list[Flow] = []
    for flow in flows:
        if joined and joined[-1].end == flow.start and joined[-1].grid_kw == flow.grid_kw:
            joined[-1] = joined[-1]._replace(end=flow.end)
        elif flow.grid_kw and flow.end > flow.start:
            joined.append(flow)
    return joined
