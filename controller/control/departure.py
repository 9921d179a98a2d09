"""When the car is likely to leave next, and how much energy it will then need."""

from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache

import numpy as np

from controller.arrays import Floats
from controller.habits.learning import Habits
from controller.local_time import DAY_QUARTERS, week_quarter
from controller.time import QUARTER_S

RUSH_QUARTERS = 8
USUAL_CHANCE = 0.25
AHEAD_QUARTERS = 2 * DAY_QUARTERS
LONG_DAY_SHARE = 0.9


@dataclass(frozen=True)
class Departure:
    time: float
    usual: bool  # False where no time stands out, and it is as likely to leave before as after
    typical_kwh: float
    long_day_kwh: float  # enough on nine days in ten


def likeliest_rush(starts: Floats, leave_chance: Floats) -> float | None:
    """The likeliest quarter hour within the likeliest two hours, if any stand out."""
    rushes = np.convolve(leave_chance, np.ones(RUSH_QUARTERS), "valid")
    first = int(rushes.argmax())
    if rushes[first] < USUAL_CHANCE:
        return None
    return float(starts[first + int(leave_chance[first : first + RUSH_QUARTERS].argmax())])


def next_departure(habits: Habits, wall: float, zone: tzinfo) -> Departure:
    """From the habits alone, so that it is known without prices or a plan."""
    return _next_departure(habits, int(wall // QUARTER_S) + 1, zone)


@lru_cache(maxsize=2)
def _next_departure(habits: Habits, quarter: int, zone: tzinfo) -> Departure:
    starts = (quarter + np.arange(AHEAD_QUARTERS, dtype=np.float64)) * QUARTER_S
    leaves = habits.week().ravel()[week_quarter(starts, zone)]
    still_here = np.append(1, (1 - leaves).cumprod())
    usual = likeliest_rush(starts, -np.diff(still_here))
    time = usual or float(starts[min((still_here[1:] > 0.5).sum(), AHEAD_QUARTERS - 1)])
    typical_kwh, long_day_kwh = (
        habits.use_kwh(time, zone, share) for share in (0.5, LONG_DAY_SHARE)
    )
    return Departure(time, usual is not None, typical_kwh, long_day_kwh)
