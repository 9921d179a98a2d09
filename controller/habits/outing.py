"""First version."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from controller.habits.week import DAY_QUARTERS, WEEK_QUARTERS
from controller.prices.series import Floats

USE_BINS = 64


@dataclass(frozen=True, eq=False)
class OutingModel:
    leave_per_hour: Floats
    return_per_hour: Floats
    exceeds: Floats
    capacity_kwh: float

    def to_dict(self) -> dict[str, Any]:
        return {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "OutingModel":
        return cls(*(np.array(stored[f.name]) for f in fields(cls)[:3]), stored["capacity_kwh"])


def fit_outings(capacity_kwh: float) -> OutingModel:
    hour = np.arange(WEEK_QUARTERS) % DAY_QUARTERS / 4
    leave = 0.01 + 0.05 * (hour > 6) + 0.6 * np.exp(-0.5 * ((hour - 7.5) / 1) ** 2)
    kwh = np.linspace(0, capacity_kwh, USE_BINS + 1)
    exceeds = 1 / (1 + (kwh / 8) ** 2.5)
    return OutingModel(leave, 0.03 + 0.15 * (hour > 14), exceeds[None], capacity_kwh)
