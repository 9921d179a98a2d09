"""Charging sessions as arrays, which is how both models read them."""

from math import nan
from typing import NamedTuple

import numpy as np

from controller.arrays import Flags, Floats
from controller.habits.history import Session


class SessionColumns(NamedTuple):
    start: Floats
    end: Floats
    used_kwh: Floats  # NaN where unknown
    arrival_seen: Flags
    departure_seen: Flags


def session_columns(sessions: list[Session]) -> SessionColumns:
    return SessionColumns(
        np.fromiter([session.start for session in sessions], np.float64),
        np.fromiter([session.end for session in sessions], np.float64),
        np.fromiter([nan if s.used_kwh is None else s.used_kwh for s in sessions], np.float64),
        np.fromiter([session.arrival_seen for session in sessions], bool),
        np.fromiter([session.departure_seen for session in sessions], bool),
    )
