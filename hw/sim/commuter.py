"""A synthetic commuter: to work on weekdays, where the car stands unplugged, and some errands."""

import random
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo

from hw.sim.car import Drive

SPEED_KMH = 45
COMMUTE_KM = 24
MIN_STOP_S = 900

Outing = tuple[float, float, float]  # the local hours of leaving and of turning back; km each way


def commuter_drives(start: float, days: int, zone: tzinfo, seed: int) -> list[Drive]:
    """Every outing that begins within `days` of `start`, so the car is at home at `start`."""
    chance = random.Random(seed)
    first = datetime.fromtimestamp(start, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    drives: list[Drive] = []
    for midnight in (first + timedelta(days=day) for day in range(days + 1)):
        for leave_h, return_h, km in _outings(midnight.weekday(), chance):
            leave, back = ((midnight + timedelta(hours=h)).timestamp() for h in (leave_h, return_h))
            earliest = drives[-1].end + MIN_STOP_S if drives else start
            if earliest <= leave < start + days * 86400:
                way_s = km / SPEED_KMH * 3600
                back = max(back, leave + way_s + MIN_STOP_S)
                drives.append(Drive(leave, leave + way_s, km, plugs_in=False))
                drives.append(Drive(back, back + way_s, km, plugs_in=True))
    return drives


def _outings(weekday: int, chance: random.Random) -> Iterator[Outing]:
    if weekday < 5:
        if chance.random() < 0.95:
            km = COMMUTE_KM * chance.uniform(0.95, 1.1)
            yield chance.gauss(7.4, 0.2), chance.gauss(16.4, 0.5), km
        if chance.random() < 0.25:
            leave_h = chance.gauss(19, 0.4)
            yield leave_h, leave_h + chance.uniform(0.7, 2), chance.uniform(3, 10)
    elif chance.random() < 0.75:
        leave_h = chance.gauss(10.8, 1)
        yield leave_h, leave_h + chance.uniform(1.5, 5), chance.uniform(5, 35)
