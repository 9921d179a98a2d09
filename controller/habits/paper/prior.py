"""The prior: a commuter who may also leave at any other hour."""

from functools import lru_cache

import numpy as np

from controller.arrays import Floats
from controller.habits.paper.model import DAY_MINUTES, PaperModel

TRIP_MINUTES = 40
ABSENCE_MINUTES = 540  # from the charger at home, with a trip out and a trip back
TRIPS_AN_ABSENCE = 2
ANY_HOUR_A_DAY = 0.15  # departures, spread over the whole day
# The hour of each peak, its spread in hours and its departures a day.
WEEKDAY_PEAKS = ((7.0, 1.1, 1.2), (12.0, 2.5, 0.3), (17.0, 2.0, 0.8))
WEEKEND_PEAKS = ((10.0, 2.0, 0.9), (15.0, 3.0, 0.7))


@lru_cache(maxsize=2)
def commuter(drive_kw: float, whole_absences: bool = False) -> PaperModel:
    minutes = ABSENCE_MINUTES if whole_absences else TRIP_MINUTES
    driving_share = TRIPS_AN_ABSENCE * TRIP_MINUTES / minutes if whole_absences else 1
    return PaperModel(
        departure=np.array([_departures(WEEKDAY_PEAKS), _departures(WEEKEND_PEAKS)]),
        first_state=np.ones(1),
        transitions=np.array([[1 - 1 / minutes]]),
        drain_kw=np.array([drive_kw * driving_share], dtype=float),
    )


def _departures(peaks: tuple[tuple[float, float, float], ...]) -> Floats:
    hour = (np.arange(DAY_MINUTES) + 0.5) / 60
    chance = np.full(DAY_MINUTES, ANY_HOUR_A_DAY / DAY_MINUTES)
    for centre, spread, departures in peaks:
        bell = np.exp(-0.5 * ((hour - centre) / spread) ** 2)
        chance += departures * bell / bell.sum()
    return chance
