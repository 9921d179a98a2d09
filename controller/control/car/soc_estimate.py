"""The state of charge: the last believable reading, plus the energy that has gone in since.

The estimate lasts until there is evidence against it, however old the reading is. A reading that
the odometer, the meter or the time contradicts makes it unknown.
"""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from controller.time import HOUR_S, MINUTE_S

FRESH_S = 2 * MINUTE_S
NEW_AFTER_S = 2  # a cached reading's time varies a little each time that it is returned
LATEST_READING_S = 6 * HOUR_S  # how late a cloud's reading may be and still be placed in time
HIGHEST_ESTIMATE = 99  # only the car can say that it is full
STEP_POINTS = 1  # many cars report whole points

NOISE_POINTS = 5  # the displayed and the true state of charge differ by a few points
FASTEST_PER_S = 400 / HOUR_S  # a DC charger at its peak
PLACEHOLDER_SOC = 1  # cars that do not know report 0, or 1
CONFIRM_S = 5
GIVE_UP_S = 10 * MINUTE_S
RECALIBRATION_POINTS = 15  # the most by which a battery corrects its own figure upwards
CAPACITY_ERROR = 2.5  # the configured size may be this many times the true one
MOVED_POINTS = 0.5

FROZEN_CHARGING_POINTS, FROZEN_DRIVING_POINTS = 10, 8
BALANCING_SOC = 97  # from here energy goes in with no rise to show for it
UNWATCHED_S = 10 * MINUTE_S
UNCONFIRMED_POINTS = 5
SHUNTING_POINTS = 2  # a car that has driven less has as good as stood still


class SocDoubt(StrEnum):
    MAY_HAVE_RUN = "the car may have been driven since it was last read"
    PLACEHOLDER = "the car keeps reporting an impossible value"
    JUMPED = "it rose by more than can have gone in"
    FROZEN_DRIVING = "it stood still while the car was driven"
    FROZEN_CHARGING = "it stood still while energy went in: it is stuck, or this is another car"
    STILL_THE_SAME = "the car still reports a value that was found to be wrong"
    OTHER_CAR = "the cable was out, and this may be another car"
    UNCONFIRMED = "power is offered, but no meter or reading shows that the car takes it"


class _Totals(NamedTuple):
    """Running sums, so that two of them tell what happened in between."""

    mono: float = 0.0
    points: float = 0.0  # gone in, as far as is known
    unconfirmed_points: float = 0.0
    unwatched_s: float = 0.0
    out_s: float = 0.0


@dataclass
class _Sample:
    soc: float
    taken: float  # monotonic
    totals: _Totals


class SocEstimate:
    def __init__(self) -> None:
        self.doubt: SocDoubt | None = None
        self._sample: _Sample | None = None
        self._doubted_before: float | None = None
        self._totals = _Totals()
        self._past: deque[_Totals] = deque(maxlen=LATEST_READING_S // MINUTE_S)
        self._suspect: tuple[float, float] | None = None  # a jump, and when it was first seen
        self._placeholder_since: float | None = None  # the first reading may itself be one
        # All four count while the reading stands still.
        self._charged_points = self._discharged_points = self._driven_points = 0.0
        self._offered_points = 0.0
        self._points_at_plug_in = 0.0
        self._stood_still = False  # through all the unwatched time, by the odometer

    @property
    def last_reading(self) -> tuple[float, float] | None:
        """The last one that was believed, and when it was taken."""
        return (self._sample.soc, self._sample.taken) if self._sample else None

    @property
    def doubted_soc(self) -> float | None:
        """A value that the car reports, and that the evidence contradicts."""
        frozen = self.doubt in (SocDoubt.FROZEN_CHARGING, SocDoubt.FROZEN_DRIVING)
        if self._sample and (frozen or (self.doubt and self._placeholder_since is not None)):
            return self._sample.soc
        return self._suspect[0] if self.doubt and self._suspect else self._doubted_before

    def keep_doubting(self, soc: float | None) -> None:
        """Take over `doubted_soc` from before a restart."""
        self._doubted_before = soc

    def offer(self, soc: float, taken: float, mono: float, max_per_s: float | None) -> None:
        """Take a reading, unless the battery cannot have moved so far at `max_per_s`."""
        sample = self._sample
        if not 0 <= soc <= 100:
            return
        if soc == self._doubted_before:
            self.doubt = SocDoubt.STILL_THE_SAME
        elif sample is None:
            self._believe(soc, taken)
            self._placeholder_since = mono if soc <= PLACEHOLDER_SOC else None
        elif soc == sample.soc:
            if taken >= sample.taken + NEW_AFTER_S:
                self._repeat(soc, taken)
        elif taken < sample.taken - FRESH_S and not (self.doubt or self.may_have_run):
            return  # a server that restarts may bring back an old value
        elif self._is_believable(sample, soc, taken, mono, max_per_s):
            self._believe(soc, taken)

    def resume(self, soc: float, mono: float) -> None:
        """Start from an estimate that was saved before a restart, unless the car has spoken."""
        if self._sample is None:
            self._sample = _Sample(soc, mono - FRESH_S - HOUR_S, self._totals)
            self._totals = self._totals._replace(out_s=self._totals.out_s + 1)

    def forget(self) -> None:
        """The last reading may be of another car, so the next is not judged by it."""
        self._sample = None

    def note_plug_in(self, last_was_ours: bool) -> None:
        """Takes back the energy that may have gone into a guest. Too low an estimate is safe."""
        totals = self._totals
        if self._sample and not last_was_ours:
            surely_ours = max(self._points_at_plug_in, self._sample.totals.points)
            self._totals = totals._replace(points=min(totals.points, surely_ours))
        self._points_at_plug_in = self._totals.points

    def add_energy(self, points: float, unconfirmed_points: float, metered: bool) -> None:
        """`points` moves the estimate. `unconfirmed_points` were offered with no sign of effect."""
        self._charged_points = self._charged_points + points if metered and points > 0 else 0.0
        self._offered_points += max(points, unconfirmed_points)
        if (soc := self.carried()) is not None:
            points = min(max(points, -soc), max(HIGHEST_ESTIMATE - soc, 0))
        totals = self._totals
        self._totals = totals._replace(
            points=totals.points + points,
            unconfirmed_points=totals.unconfirmed_points + unconfirmed_points,
        )

    def add_driving(self, points: float) -> None:
        self._driven_points += points
        self._stood_still = self._stood_still and self._driven_points <= SHUNTING_POINTS

    def note_current_odometer(self) -> None:
        """All driving up to now has been added."""
        self._stood_still = self._driven_points <= SHUNTING_POINTS
        if self._stood_still and self.doubt is SocDoubt.MAY_HAVE_RUN:
            self.doubt = None

    def add_time(self, elapsed_s: float, mono: float, out: bool, unwatched: bool) -> None:
        """`unwatched` is time in which the car may have used energy."""
        totals = self._totals
        self._totals = totals._replace(
            mono=mono,
            unwatched_s=totals.unwatched_s + elapsed_s * unwatched,
            out_s=totals.out_s + elapsed_s * out,
        )
        self._stood_still = self._stood_still and not unwatched
        if not self._past or mono - self._past[-1].mono >= MINUTE_S:
            self._past.append(self._totals)

    @property
    def may_have_run(self) -> bool:
        sample = self._sample
        return (
            sample is not None
            and not self._stood_still
            and self._totals.unwatched_s - sample.totals.unwatched_s > UNWATCHED_S
        )

    def drop_if_it_may_have_run(self) -> None:
        if self.may_have_run:
            self.doubt = self.doubt or SocDoubt.MAY_HAVE_RUN

    def drop_as_another_cars(self) -> None:
        self.doubt = self.doubt or SocDoubt.OTHER_CAR

    def read(self, mono: float) -> tuple[float | None, bool]:
        """The state of charge, and whether it is an estimate."""
        sample = self._sample
        if sample is None:
            return None, False
        fresh = mono - sample.taken <= FRESH_S
        if not fresh and self._suspect and mono - self._suspect[1] > GIVE_UP_S:
            self.doubt = self.doubt or SocDoubt.PLACEHOLDER
        if self._placeholder_since is not None and mono - self._placeholder_since > GIVE_UP_S:
            self.doubt = self.doubt or SocDoubt.PLACEHOLDER
        if not fresh and self._since(sample).unconfirmed_points > UNCONFIRMED_POINTS:
            self.doubt = self.doubt or SocDoubt.UNCONFIRMED
        if self.doubt:
            return None, False
        if not fresh:
            return self.carried(), True
        # A frozen reading must not let the battery be drained.
        drained = min(self._discharged_points + self._since(sample).points + STEP_POINTS, 0)
        return sample.soc + drained, drained < 0

    def carried(self) -> float | None:
        sample = self._sample
        if sample is None:
            return None
        return sample.soc + self._discharged_points + self._since(sample).points

    def _since(self, sample: _Sample) -> _Totals:
        return _Totals(*(now - then for now, then in zip(self._totals, sample.totals, strict=True)))

    def _totals_at(self, taken: float) -> _Totals:
        if not self._past or taken >= self._totals.mono - MINUTE_S:
            return self._totals
        return self._past[max(bisect_right(self._past, taken, key=lambda past: past.mono) - 1, 0)]

    def _believe(self, soc: float, taken: float) -> None:
        self._sample = _Sample(soc, taken, self._totals_at(taken))
        self._charged_points = self._discharged_points = self._driven_points = 0.0
        self._offered_points = 0.0
        self._suspect = self.doubt = self._doubted_before = self._placeholder_since = None

    def _repeat(self, soc: float, taken: float) -> None:
        assert self._sample
        self._discharged_points = min(self._discharged_points + self._since(self._sample).points, 0)
        self._sample, self._suspect = _Sample(soc, taken, self._totals_at(taken)), None
        if self._driven_points > FROZEN_DRIVING_POINTS:
            self.doubt = SocDoubt.FROZEN_DRIVING
        elif self._charged_points > FROZEN_CHARGING_POINTS and soc < BALANCING_SOC:
            self.doubt = SocDoubt.FROZEN_CHARGING
        elif self.doubt is not SocDoubt.FROZEN_CHARGING:
            self.doubt = None

    def _is_believable(
        self, sample: _Sample, soc: float, taken: float, mono: float, max_per_s: float | None
    ) -> bool:
        """A jump must last. A large one upwards must also go on to move as a real reading does."""
        suspect = self._suspect
        unfounded = self._placeholder_since is not None or self.doubt not in (None, SocDoubt.JUMPED)
        if soc > PLACEHOLDER_SOC and unfounded:
            return True
        moved = abs(soc - suspect[0]) if suspect else None
        if self.doubt is SocDoubt.JUMPED and moved is not None and moved <= NOISE_POINTS:
            return moved >= MOVED_POINTS
        since = self._since(sample)
        reach: float = NOISE_POINTS
        if soc > PLACEHOLDER_SOC:  # a long sleep would otherwise make room for a placeholder
            reach += max(taken - sample.taken, 1) * (max_per_s or FASTEST_PER_S)
        most_rise = reach
        if not since.out_s and max_per_s != math.inf:  # all that went in was seen, or offered
            most_rise = min(reach, CAPACITY_ERROR * max(since.points, since.unconfirmed_points))
        # A value that was stuck may catch up with all that was offered meanwhile.
        unexplained = soc - sample.soc > max(most_rise, self._offered_points) + RECALIBRATION_POINTS
        if abs(soc - (self.carried() or 0)) <= reach and not unexplained:
            return True
        if suspect is None or moved is None or moved > NOISE_POINTS:
            self._suspect = soc, mono
        elif soc > PLACEHOLDER_SOC and mono - suspect[1] >= CONFIRM_S:
            if not unexplained:
                return True
            self.doubt = SocDoubt.JUMPED
        return False
