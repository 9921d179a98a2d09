"""Checks synthetic drivers against the real logs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats
from controller.backtest.household import Household
from controller.local_time import week_seconds
from controller.time import DAY_S, HOUR_S

SPLITS = 20
FAR = 0.1  # a distance that is worth a warning, unless real homes differ as much


@dataclass(frozen=True, eq=False)
class Comparison:
    """A distance is the largest gap between two cumulative distributions: 0 same, 1 apart."""

    name: str
    label: str
    real: Floats
    synthetic: Floats
    distance: float
    between_real_halves: float | None  # the median over random splits of the logs

    @property
    def is_far(self) -> bool:
        each_driver = 1.36 / np.sqrt(min(len(self.real), len(self.synthetic)))  # chance, at 5 %
        return self.distance > max(FAR, self.between_real_halves or 0, each_driver)


def _starts(home: Household) -> Floats:
    return np.array([session.start for session in home.sessions])


def _ends(home: Household) -> Floats:
    return np.array([session.end for session in home.sessions])


def _hour(instants: Floats, home: Household) -> Floats:
    return week_seconds(instants, home.config.zone) % DAY_S / HOUR_S


def _grid_kwh(home: Household) -> Floats:
    used_kwh = [session.used_kwh for session in home.sessions if session.used_kwh is not None]
    return np.array([kwh / home.config.battery.charge_efficiency for kwh in used_kwh])


def _per_day(total: float, home: Household) -> Floats:
    return np.array([total / max((home.end - home.start) / DAY_S, 1)])


MEASURES: dict[str, tuple[str, Callable[[Household], Floats]]] = {
    "plug_in_hour": ("hour of plugging in", lambda home: _hour(_starts(home), home)),
    "departure_hour": ("hour of departure", lambda home: _hour(_ends(home), home)),
    "session_hours": ("hours plugged in", lambda home: (_ends(home) - _starts(home)) / HOUR_S),
    "session_kwh": ("kWh a session", _grid_kwh),
    "daily_sessions": ("a driver's sessions a day", lambda h: _per_day(len(h.sessions), h)),
    "daily_kwh": ("a driver's kWh a day", lambda home: _per_day(_grid_kwh(home).sum(), home)),
}


def compare(real: Sequence[Household], synthetic: Sequence[Household]) -> list[Comparison]:
    comparisons = []
    for name, (label, measure) in MEASURES.items():
        homes = [measure(home) for home in real]
        logged = np.concatenate(homes)
        drawn = np.concatenate([measure(home) for home in synthetic])
        halves = _between_halves(homes)
        comparisons.append(Comparison(name, label, logged, drawn, distance(logged, drawn), halves))
    return comparisons


def distance(one: Floats, other: Floats) -> float:
    """The Kolmogorov-Smirnov statistic."""
    points = np.concatenate([one, other])
    below = [np.sort(each).searchsorted(points, "right") / len(each) for each in (one, other)]
    return float(np.abs(below[0] - below[1]).max())


def _between_halves(homes: list[Floats]) -> float | None:
    if len(homes) < 2:
        return None
    random = np.random.default_rng(0)
    splits = (np.array_split(random.permutation(len(homes)), 2) for _ in range(SPLITS))
    halves = ([np.concatenate([homes[i] for i in half]) for half in split] for split in splits)
    return float(np.median([distance(*pair) for pair in halves]))
