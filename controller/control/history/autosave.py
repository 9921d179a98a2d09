"""Keeps the history and the accounts, and says when they are worth a write to the SD card."""

from dataclasses import replace
from datetime import datetime

from controller.control.car.state import Car
from controller.control.constraints import Constraints
from controller.control.events import Now
from controller.control.history.saved_state import Changes, SavedState, Snapshot
from controller.control.history.savings import Day, Deferred, add_to_savings
from controller.control.history.sessions import SessionRecorder
from controller.control.plan import Plan
from controller.time import DAY_S, MINUTE_S

SAVE_EVERY_S = 45 * MINUTE_S
RESUME_S = SAVE_EVERY_S + 15 * MINUTE_S  # after a shorter gap, a plugged-in car has not been away


class Autosave:
    def __init__(self, saved: SavedState) -> None:
        self.days = {day.date: day for day in saved.days}
        self._lead = saved.snapshot.lead if saved.snapshot else Deferred()
        self._recorder: SessionRecorder | None = None
        self._unsaved_days: set[str] = set()
        self._saved = 0.0

    @property
    def plugged_since(self) -> float | None:
        session = self._recorder.session if self._recorder else None
        return session.start if session and session.arrival_seen else None

    def resume(self, snapshot: Snapshot, constraints: Constraints, car: Car, wall: float) -> bool:
        """Take up the stay or the absence that a restart cut off. True if it is the same stay."""
        gap_s = wall - snapshot.time
        left_soc = snapshot.left_soc if gap_s < DAY_S else None
        self._recorder = SessionRecorder(wall, constraints.config.battery, left_soc)
        if snapshot.session and car.at_our_charger and 0 <= gap_s <= RESUME_S:
            self._recorder.session = snapshot.session
        return self._recorder.session is not None

    def observe(self, constraints: Constraints, car: Car, set_kw: float, now: Now) -> bool:
        """True when it is time to save."""
        if self._recorder is None:
            self._recorder = SessionRecorder(now.wall, constraints.config.battery)
        moved = self._recorder.observe(car, set_kw, now.wall)
        return moved or now.mono - self._saved >= SAVE_EVERY_S

    def book(
        self,
        constraints: Constraints,
        soc: float,
        grid_kw: float,
        plan: Plan,
        since: float,
        elapsed_s: float,
    ) -> None:
        date = datetime.fromtimestamp(since, constraints.config.zone).date().isoformat()
        index = plan.price_index(since)
        prices = float(plan.prices.import_per_kwh[index]), float(plan.prices.export_per_kwh[index])
        day = self.days.get(date) or Day(date)
        booked, self._lead = add_to_savings(
            day, self._lead, constraints, soc, grid_kw, prices, elapsed_s
        )
        if booked != day:
            self.days[date] = booked
            self._unsaved_days.add(date)

    def write(self, changes: Changes, snapshot: Snapshot, mono: float) -> None:
        self._saved = mono
        if recorder := self._recorder:
            changes.history.append(recorder.drain())
            snapshot = replace(snapshot, session=recorder.session, left_soc=recorder.left_soc)
        changes.snapshot = replace(snapshot, lead=self._lead)
        changes.days += [self.days[date] for date in self._unsaved_days]
        self._unsaved_days.clear()

    def interrupt(self) -> None:
        """The clock cannot be followed from here, so what comes next is a new watch."""
        self._recorder = None
