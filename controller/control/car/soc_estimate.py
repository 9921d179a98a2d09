"""The state of charge: believed readings, carried forward while the car sleeps."""

from dataclasses import dataclass

from controller.time import DAY_S, HOUR_S, MINUTE_S

FRESH_S = 2 * MINUTE_S
CARRY_S = 3 * DAY_S
NOISE_POINTS = 5  # displayed and true charge differ by a few points
FASTEST_PER_S = 400 / HOUR_S  # a DC charger at its peak
PLACEHOLDER_SOC = 1  # cars that do not know report 0, or 1
STEP_POINTS = 1  # many cars report whole points
CONFIRM_S = 5
GIVE_UP_S = 10 * MINUTE_S
HIGHEST_ESTIMATE = 99  # only the car can say that it is full
NEW_AFTER_S = 2  # a cached reading's time wobbles a little each time that it is returned


@dataclass
class _Sample:
    soc: float
    taken: float  # monotonic


class SocEstimate:
    def __init__(self) -> None:
        self._mark: _Sample | None = None
        self._carried = 0.0  # since the last reading
        self._unshown = 0.0  # discharged while the readings stood still
        self._doubted: _Sample | None = None

    def offer(self, soc: float, age_s: float, mono: float, max_per_s: float | None) -> None:
        """Take a reading unless the battery cannot have moved so far. A jump must last to count."""
        mark, taken = self._mark, mono - age_s
        if not 0 <= soc <= 100 or (mark and soc == mark.soc and taken < mark.taken + NEW_AFTER_S):
            return
        if mark and soc == mark.soc:
            self._unshown = min(self._unshown + self._carried, 0)
        elif mark and self._jumps(mark, soc, taken, max_per_s) and not self._has_lasted(soc, mono):
            return
        else:
            self._unshown = 0.0
        self._mark, self._carried, self._doubted = _Sample(soc, taken), 0.0, None

    def resume(self, soc: float, mono: float) -> None:
        """Start from an estimate that was saved before a restart, unless the car has spoken."""
        self._mark = self._mark or _Sample(soc, mono - FRESH_S - HOUR_S)

    def carry(self, points: float) -> None:
        if self._mark:
            soc = self._mark.soc + self._unshown
            ceiling = max(HIGHEST_ESTIMATE - soc, 0)
            self._carried = min(max(self._carried + points, -soc), ceiling)

    def forget_if_older(self, mono: float) -> None:
        if self._mark and self._mark.taken < mono:
            self._mark = self._doubted = None

    def read(self, mono: float) -> tuple[float | None, bool]:
        """The state of charge, and whether it is an estimate."""
        self.forget_if_older(mono - CARRY_S)
        if self._mark is None:
            return None, False
        moved = self._unshown + self._carried
        if mono - self._mark.taken <= FRESH_S:
            # A frozen reading must not let the battery be drained. One that fails to rise is
            # believed, since heating the car takes power too.
            unshown = min(moved + STEP_POINTS, 0)
            return self._mark.soc + unshown, unshown < 0
        if self._doubted and mono - self._doubted.taken > GIVE_UP_S:
            return None, False
        return self._mark.soc + moved, True

    def _jumps(self, mark: _Sample, soc: float, taken: float, max_per_s: float | None) -> bool:
        reach: float = NOISE_POINTS
        if soc > PLACEHOLDER_SOC:  # a long sleep would otherwise make room for a placeholder
            reach += max(taken - mark.taken, 1) * (max_per_s or FASTEST_PER_S)
        return abs(soc - (mark.soc + self._unshown + self._carried)) > reach

    def _has_lasted(self, soc: float, mono: float) -> bool:
        if self._doubted is None or abs(soc - self._doubted.soc) > NOISE_POINTS:
            self._doubted = _Sample(soc, mono)
        return soc > PLACEHOLDER_SOC and mono - self._doubted.taken >= CONFIRM_S
