"""Judges whether the wall clock can be trusted. With no battery of its own, it boots behind."""

from collections.abc import Callable
from pathlib import Path

from controller.control.events import ClockJumped, Now
from controller.instants import DAY_S, iso
from controller.prices.series import PriceSeries
from hw.clock import Clock

EARLIEST = 1_735_689_600  # 2025: older than this program
JUMP_S = 30
BEHIND_S = 120
TIMESYNCD = Path("/run/systemd/timesync")
REAL_TIME_CLOCK = Path("/sys/class/rtc/rtc0/hctosys")


def system_synchronised() -> bool | None:
    """None where the system does not say, or where a real-time clock has set the time."""
    if (TIMESYNCD / "synchronized").exists():
        return True
    try:
        from_hardware = REAL_TIME_CLOCK.read_text().strip() == "1"
    except OSError:
        from_hardware = False
    return False if TIMESYNCD.exists() and not from_hardware else None


def clock_doubt(now: float, last_seen: float | None) -> str | None:
    """Why this computer's clock cannot be trusted, if it cannot."""
    return _doubt(now, last_seen is not None and now < last_seen - BEHIND_S, system_synchronised())


def _doubt(now: float, behind: bool, synchronised: bool | None) -> str | None:
    if now < EARLIEST:
        return f"it says {iso(now)[:10]}"
    if synchronised is False:
        return "it has not been set from the network since the computer started"
    if behind and not synchronised:
        return "it is behind the time at which the controller last ran"
    return None


class Timekeeper:
    def __init__(
        self,
        clock: Clock,
        last_seen: float | None,
        trusted: bool,
        synchronised: Callable[[], bool | None] = system_synchronised,
    ) -> None:
        wall, mono = clock.now(), clock.monotonic()
        self._clock, self._trusted, self._ask_system = clock, trusted, synchronised
        self._synchronised = True if trusted else synchronised()
        self._offset = wall - mono
        self._least_offset = (last_seen or 0.0) - mono  # the true time is no earlier
        self._behind = last_seen is not None and wall < last_seen - BEHIND_S
        # Until something vouches for the clock, a jump shows that it was wrong from the start.
        self._unvouched: tuple[float, float] | None = None if self._synchronised else (wall, mono)

    def read(self) -> tuple[Now, ClockJumped | None]:
        wall, mono = self._clock.now(), self._clock.monotonic()
        step_s, self._offset = wall - mono - self._offset, wall - mono
        jump = None
        if abs(step_s) > JUMP_S * self._clock.speed:
            jump = ClockJumped(self._wrong_since(mono) if wall >= EARLIEST else None)
            self._behind, self._unvouched = False, None  # a running clock is moved to mend it
        if self._synchronised is False:
            self._synchronised = self._ask_system()
        doubt = None if self._trusted else _doubt(wall, self._behind, self._synchronised)
        if doubt:
            self._unvouched = None  # nothing is recorded, so there is nothing to take back
            if self._synchronised is None:
                self._synchronised = self._ask_system()
            return Now(max(wall, self._least_offset + mono), mono, doubt), jump
        self._least_offset = wall - mono
        return Now(wall, mono), jump

    def witness(self, fresh: PriceSeries) -> None:
        """Prices sent just now that cover the present clear a clock that only seemed behind."""
        wall = self._clock.now()
        if self._least_offset - self._offset > DAY_S and len(fresh.between(wall, wall + 1)):
            self._behind = False

    def _wrong_since(self, mono: float) -> float | None:
        if self._unvouched is None or mono - self._unvouched[1] > DAY_S:
            return None
        return self._unvouched[0]
