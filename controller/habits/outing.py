"""The default model of a driver: when the car leaves, what the outing takes, when it is back."""

from dataclasses import dataclass, field, fields
from datetime import tzinfo
from functools import cache
from typing import Any

import numpy as np

from controller.arrays import Floats
from controller.habits.absences import Absences
from controller.habits.energy_use import BINS, EDGES, WEEK_BLOCKS, fit_energy, unannounced_share
from controller.habits.hazard import LASTED_HOURS, fit_hazard, rate_factor
from controller.local_time import DAY_QUARTERS, WEEK_QUARTERS, WORKDAYS

BANDS = len(LASTED_HOURS) + 1


@dataclass(frozen=True, eq=False)
class OutingModel:
    leave_per_hour: Floats  # for each quarter hour of the week
    leave_factor: Floats  # multiplies that rate, for each band of time plugged in
    return_per_hour: Floats
    used_kwh: Floats  # the edges of the bins
    use_chance: Floats  # for each block of the week in which it leaves, and each bin
    unannounced: Floats = field(default_factory=lambda: np.ones(BINS))  # see unannounced_share
    eve_factor: Floats = field(default_factory=lambda: np.ones(1))  # on leaving before a journey

    def __post_init__(self) -> None:
        parts = [getattr(self, field.name) for field in fields(self)]
        shapes = [(WEEK_QUARTERS,), (BANDS,), (WEEK_QUARTERS,), (BINS + 1,), (WEEK_BLOCKS, BINS)]
        values = np.concatenate(parts, axis=None)
        shaped = [part.shape for part in parts] == [*shapes, (BINS,), (1,)]
        if not (shaped and (np.isfinite(values) & (values >= 0)).all()):
            raise ValueError("a part of the outing model has a wrong shape or value")

    def to_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "OutingModel":
        """Older releases stored nothing about announcements."""
        return cls(**{name: np.array(part, dtype=float) for name, part in dict(stored).items()})


def fit_outings(absences: Absences, capacity_kwh: float, zone: tzinfo) -> OutingModel:
    leaves, returns = _commuter()
    leave_per_hour, leave_factor = fit_hazard(absences.sessions, leaves, zone)
    return_per_hour, _ = fit_hazard(absences.away, returns, zone, by_length=False)
    used_kwh = EDGES * capacity_kwh
    use_chance = fit_energy(absences, capacity_kwh, zone)
    return OutingModel(
        leave_per_hour,
        leave_factor,
        return_per_hour,
        used_kwh,
        use_chance,
        unannounced_share(absences, capacity_kwh),
        np.array([rate_factor(absences.eves, leave_per_hour, zone)]),
    )


@cache
def _commuter() -> tuple[Floats, Floats]:
    """The prior, as rates per hour: leaves early on workdays, and may leave at any time."""
    day, quarter = np.divmod(np.arange(WEEK_QUARTERS), DAY_QUARTERS)
    hour, workday = (quarter + 0.5) / 4, day < WORKDAYS

    def around(centre_h: float, width_h: float) -> Floats:
        bell: Floats = np.exp(-0.5 * ((hour - centre_h) / width_h) ** 2)
        return bell

    def after(start_h: Floats | float) -> Floats:
        rise: Floats = 1 / (1 + np.exp(1.5 * (start_h - hour)))
        return rise

    awake = after(np.where(workday, 6.0, 8.5)) * (1 - after(22.3))
    leaves = 0.0015 + 0.07 * awake + np.where(workday, 0.5 * around(7.5, 0.9), 0.07 * around(11, 2))
    return leaves, 0.02 + 0.1 * after(11) + 0.08 * around(17, 2)
