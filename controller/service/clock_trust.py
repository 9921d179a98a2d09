"""Decides whether the wall clock can be trusted. A Pi with no real-time clock boots behind."""

from collections.abc import Callable
from pathlib import Path

from controller.control.events import ClockJumped, Now
from controller.prices.series import PriceSeries
from controller.time import DAY_S, iso
from hw.clock import Clock
from hw.device_memory import DeviceMemory

EARLIEST = 1_735_689_600  # 2025: older than this program
JUMP_S = 30
BEHIND_S = 120
SETTLING_S = 60  # the system may say "synchronised" a moment before its jump is seen
BAD_JUMP_S = 600  # a synchronised clock that jumps further than this is doubted
BAD_JUMP_DOUBT_S = DAY_S  # by then any grid limit has ended, so the new time is accepted
BAD_JUMP = "it has jumped, although it was synchronised"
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


class ClockTrust:
    """Times are kept as offsets from the monotonic clock, so that they advance by themselves."""

    def __init__(
        self,
        clock: Clock,
        last_seen: float | None,
        trusted: bool,
        memory: DeviceMemory,
        synchronised: Callable[[], bool | None] = system_synchronised,
    ) -> None:
        wall, mono = clock.now(), clock.monotonic()
        self._clock, self._trusted, self._ask_system = clock, trusted, synchronised
        self._memory = memory
        self._synchronised = True if trusted else synchronised()
        self._synchronised_since = mono
        self._offset = wall - mono
        self._believed_offset = (last_seen or 0.0) - mono
        self._behind = last_seen is not None and wall < last_seen - BEHIND_S
        self._bad_jump_at: float | None = None
        # Until the clock is confirmed, a jump shows that it was wrong from the start.
        self._unconfirmed: tuple[float, float] | None = None if self._synchronised else (wall, mono)

    def read(self) -> tuple[Now, ClockJumped | None]:
        wall, mono = self._clock.now(), self._clock.monotonic()
        step_s, self._offset = wall - mono - self._offset, wall - mono
        jumped = abs(step_s) > JUMP_S * self._clock.speed
        jump = self._note_jump(step_s, wall, mono) if jumped else None
        if self._bad_jump_at is not None and mono - self._bad_jump_at < BAD_JUMP_DOUBT_S:
            return Now(self._believed_offset + mono, mono, BAD_JUMP), jump
        self._bad_jump_at = None

        doubt = None if self._trusted else _doubt(wall, self._behind, self._synchronised)
        if doubt and not self._synchronised:
            self._synchronised, self._synchronised_since = self._ask_system(), mono
            doubt = _doubt(wall, self._behind, self._synchronised)
        if doubt:
            self._unconfirmed = None  # nothing is recorded, so a jump has nothing to erase
            return Now(max(wall, self._believed_offset + mono), mono, doubt), jump
        self._believed_offset = self._offset
        return Now(wall, mono), jump

    def witness(self, fresh: PriceSeries) -> None:
        """Live prices confirm the clock if they cover its time and not the time we believed."""
        mono = self._clock.monotonic()
        shown, believed = self._offset + mono, self._believed_offset + mono
        if len(fresh.between(shown, shown + 1)) and not len(fresh.between(believed, believed + 1)):
            self._behind, self._bad_jump_at = False, None

    def _note_jump(self, step_s: float, wall: float, mono: float) -> ClockJumped:
        """A jump counts as a correction, unless the clock was already known to be right."""
        was_right = self._synchronised and mono - self._synchronised_since > SETTLING_S
        far = abs(self._offset - self._believed_offset) > BAD_JUMP_S
        suspect = far and not self._trusted and not self._undoes_last_jump(step_s)
        self._bad_jump_at = mono if was_right and suspect else None
        self._memory.set("jump_s", step_s if suspect and self._synchronised else None)

        first = self._unconfirmed
        self._behind, self._unconfirmed = False, None
        early = first is not None and mono - first[1] < DAY_S and wall >= EARLIEST
        return ClockJumped(first[0] if first and early else None)

    def _undoes_last_jump(self, step_s: float) -> bool:
        """A bad jump is believed after a restart, or if it came just after synchronising."""
        last_s = self._memory.get("jump_s")
        return isinstance(last_s, int | float) and abs(step_s + last_s) < BEHIND_S
