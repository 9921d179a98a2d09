"""Keeps the history and the accounts, and says when they are worth a write to the SD card."""

from dataclasses import replace

from controller.control.car.state import Car
from controller.control.constraints import Constraints
from controller.control.events import Now
from controller.control.history.saved_state import Changes, SavedState, Snapshot
from controller.control.history.savings import Accounts, Deferred
from controller.control.history.sessions import SessionRecorder
from controller.time import DAY_S, MINUTE_S

SAVE_EVERY_S = 45 * MINUTE_S
RESUME_S = SAVE_EVERY_S + 15 * MINUTE_S  # after a shorter gap, a plugged-in car has not been away


class Autosave:
    def __init__(self, saved: SavedState) -> None:
        self.accounts = Accounts(saved.days, saved.snapshot.lead if saved.snapshot else Deferred())
        self._recorder: SessionRecorder | None = None
        self._saved = 0.0

    @property
    def session_start(self) -> float | None:
        session = self._recorder.session if self._recorder else None
        return session.start if session else None

    @property
    def plugged_since(self) -> float | None:
        session = self._recorder.session if self._recorder else None
        return session.start if session and session.arrival_seen else None

    def resume(self, snapshot: Snapshot, car: Car, wall: float) -> bool:
        """Continue the session or absence that a restart cut off. True for the same session."""
        gap_s = wall - snapshot.time
        left_soc = snapshot.left_soc if gap_s < DAY_S else None
        self._recorder = SessionRecorder(wall, left_soc)
        if snapshot.session and car.at_our_charger and 0 <= gap_s <= RESUME_S:
            self._recorder.session = snapshot.session
        return self._recorder.session is not None

    def observe(self, constraints: Constraints, car: Car, set_kw: float, now: Now) -> bool:
        """True when it is time to save."""
        if self._recorder is None:
            self._recorder = SessionRecorder(now.wall)
        moved = self._recorder.observe(car, constraints.battery, set_kw, now.wall)
        return moved or now.mono - self._saved >= SAVE_EVERY_S

    def write(self, changes: Changes, snapshot: Snapshot, mono: float) -> None:
        self._saved = mono
        if recorder := self._recorder:
            changes.history.append(recorder.drain())
            snapshot = replace(snapshot, session=recorder.session, left_soc=recorder.left_soc)
        changes.snapshot = replace(snapshot, lead=self.accounts.deferred)
        changes.days += self.accounts.take_unsaved()

    def interrupt(self) -> None:
        """The clock has jumped or is in doubt, so what comes next is a new stretch of uptime."""
        self._recorder = None
