"""Keeps what was measured of one car from being taken for the next one on the cable.

A car that is silent when parked, or has no back end, cannot say that it is the one on the cable.
To the charger, a swap of cars then looks like a plug that was reseated.
"""

import math

from controller.control.car.identity import FIRST_CHARGE_S, JUST_PARKED_S
from controller.control.car.soc_estimate import UNWATCHED_S

REREAD_POINTS = 3  # between two readings of one car by one charger, minutes apart


class EnergySinceTrip:
    """The points that have gone into our car since it came home."""

    def __init__(self) -> None:
        self.points: float | None = None  # None if it came home before the start
        self.just_back = False  # this plug-in came straight after what may have been a trip
        self.ours = True  # the car of this plug-in, or of the last while the cable is free
        self._plug_in_points = 0.0
        self._ran_s = math.inf  # for which it may have run since it was last on the cable
        self._ran_at = -math.inf

    def note_off_cable(self, elapsed_s: float, driving: bool, may_run: bool, mono: float) -> None:
        if may_run:
            self._ran_s, self._ran_at = math.inf if driving else self._ran_s + elapsed_s, mono

    def note_on_cable(self, points: float, confirmed: bool) -> None:
        self._ran_s, self.ours = 0.0, self.ours or confirmed
        self._plug_in_points += points
        if self.points is not None:
            self.points += points

    def note_plug_in(self, mono: float) -> None:
        came_back = self._ran_s > UNWATCHED_S
        if came_back:
            self.points = 0.0
        elif self.points is not None and not self.ours:
            self.points -= max(self._plug_in_points, 0)
        self.ours = self.just_back = came_back and mono - self._ran_at <= JUST_PARKED_S
        self._plug_in_points = self._ran_s = 0.0


class SwapCheck:
    """For a state of charge that the charger read, from a car that nothing showed to be ours.

    If the next car holds something else, either of the two may be the guest.
    """

    def __init__(self) -> None:
        self.anonymous = False  # the last reading was of that kind
        self.due = False  # and the cable has been out since, or may have been
        self.displaced: tuple[float, float] | None = None  # what the first car held, and when
        self._offered_s = 0.0
        self._long_gap = False  # so that one car may have come back with less
        self._unplugged_soc: float | None = None  # at the last short gap, which may hide a swap

    @property
    def wants_power(self) -> bool:
        """A DC charger reads a car only while power flows."""
        return self.due and self._offered_s < FIRST_CHARGE_S

    def note_offer(self, elapsed_s: float) -> None:
        self._offered_s += elapsed_s

    def note_gap(self, for_s: float) -> None:
        self.due, self._offered_s = self.anonymous, 0.0
        if for_s > UNWATCHED_S:
            self._long_gap, self.displaced, self._unplugged_soc = True, None, None

    def note_own_reading(self) -> None:
        self.due = self.anonymous = self._long_gap = False
        self.displaced = self._unplugged_soc = None

    def note_anonymous_reading(self, soc: float, expected: float | None, mono: float) -> None:
        if self.due and expected is not None and not self._long_gap:
            if _is_same(soc, expected):
                self._unplugged_soc = self._unplugged_soc or expected
            elif _is_same(soc, self._unplugged_soc):  # it waited for the cable, so it lives here
                self.displaced = self._unplugged_soc = None
            else:
                self.displaced, self._unplugged_soc = (expected, mono), expected
        self.due, self.anonymous, self._long_gap = False, True, False


def _is_same(soc: float, other: float | None) -> bool:
    return other is not None and abs(soc - other) <= REREAD_POINTS
