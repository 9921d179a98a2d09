"""The state of charge: believed readings, carried forward while the car sleeps."""

from dataclasses import dataclass

from controller.instants import DAY_S, HOUR_S, MINUTE_S

FRESH_S = 2 * MINUTE_S
CARRY_S = 3 * DAY_S
NOISE_POINTS = 5  # displayed and true charge differ by a few points
FASTEST_PER_S = 400 / HOUR_S  # a DC charger at its peak
PLACEHOLDER_SOC = 1  # cars that do not know report 0, or 1
CONFIRM_S = 5
GIVE_UP_S = 10 * MINUTE_S
HIGHEST_ESTIMATE = 99  # only the car can say that it is full
NEW_AFTER_S = 2  # a cached reading's time wobbles a little each time that it is returned


@dataclass
class _Mark:
    soc: float
    taken: float  # monotonic


class Gauge:
    def __init__(self) -> None:
        self._mark: _Mark | None = None
        self._carried = 0.0
        self._doubted: _Mark | None = None

    def offer(self, soc: float, taken: float, max_per_s: float | None, arriving: bool) -> None:
        """Take a reading unless the battery cannot have moved so far. A jump must last to count."""
        mark = self._mark
        if not 0 <= soc <= 100 or (mark and soc == mark.soc and taken < mark.taken + NEW_AFTER_S):
            return
        if mark and not (arriving and soc > PLACEHOLDER_SOC):
            expected = mark.soc + self._carried
            # A long sleep would make room for any fall, so a placeholder gets no such allowance.
            elapsed_s = max(taken - mark.taken, 0) if soc > PLACEHOLDER_SOC else 0
            reach = NOISE_POINTS + elapsed_s * (max_per_s or FASTEST_PER_S)
            if abs(soc - expected) > reach and not self._has_lasted(soc, taken):
                return
        self._mark, self._carried, self._doubted = _Mark(soc, taken), 0.0, None

    def resume(self, soc: float, mono: float) -> None:
        """Start from an estimate that was saved before a restart, unless the car has spoken."""
        self._mark = self._mark or _Mark(soc, mono - FRESH_S - HOUR_S)

    def carry(self, points: float) -> None:
        if self._mark:
            soc = self._mark.soc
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
        if mono - self._mark.taken <= FRESH_S:
            return self._mark.soc, False
        if self._doubted and mono - self._doubted.taken > GIVE_UP_S:
            return None, False
        return self._mark.soc + self._carried, True

    def _has_lasted(self, soc: float, taken: float) -> bool:
        if self._doubted is None or abs(soc - self._doubted.soc) > NOISE_POINTS:
            self._doubted = _Mark(soc, taken)
        return soc > PLACEHOLDER_SOC and taken - self._doubted.taken >= CONFIRM_S
