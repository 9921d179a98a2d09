"""Keeps the history and the accounts, and says when they are worth a write to the SD card."""

from dataclasses import replace
from datetime import datetime

from controller.control.car.state import Car
from controller.control.events import Now
from controller.control.plan import Plan
from controller.control.records.ledger import Day, Lead, account
from controller.control.records.memory import Changes, Memory, Snapshot
from controller.control.records.recorder import Recorder
from controller.control.rules import Rules
from controller.instants import DAY_S, MINUTE_S

SAVE_EVERY_S = 45 * MINUTE_S
RESUME_S = SAVE_EVERY_S + 15 * MINUTE_S  # after a shorter gap, a plugged-in car has not been away


class Logbook:
    def __init__(self, memory: Memory) -> None:
        self.days = {day.date: day for day in memory.days}
        self._lead = memory.snapshot.lead if memory.snapshot else Lead()
        self._recorder: Recorder | None = None
        self._unsaved_days: set[str] = set()
        self._saved = 0.0

    @property
    def plugged_since(self) -> float | None:
        stay = self._recorder.stay if self._recorder else None
        return stay.start if stay and stay.arrival_seen else None

    def resume(self, snapshot: Snapshot, rules: Rules, car: Car, wall: float) -> bool:
        """Take up the stay or the absence that a restart cut off. True if it is the same stay."""
        gap_s = wall - snapshot.time
        left_soc = snapshot.left_soc if gap_s < DAY_S else None
        self._recorder = Recorder(wall, rules.config.battery, left_soc)
        if snapshot.stay and car.at_our_charger and 0 <= gap_s <= RESUME_S:
            self._recorder.stay = snapshot.stay
        return self._recorder.stay is not None

    def observe(self, rules: Rules, car: Car, set_kw: float, now: Now) -> bool:
        """True when it is time to save."""
        if self._recorder is None:
            self._recorder = Recorder(now.wall, rules.config.battery)
        moved = self._recorder.observe(car, set_kw, now.wall)
        return moved or now.mono - self._saved >= SAVE_EVERY_S

    def book(
        self, rules: Rules, soc: float, grid_kw: float, plan: Plan, since: float, elapsed_s: float
    ) -> None:
        date = datetime.fromtimestamp(since, rules.config.zone).date().isoformat()
        index = plan.price_index(since)
        prices = float(plan.prices.import_per_kwh[index]), float(plan.prices.export_per_kwh[index])
        day = self.days.get(date) or Day(date)
        booked, self._lead = account(day, self._lead, rules, soc, grid_kw, prices, elapsed_s)
        if booked != day:
            self.days[date] = booked
            self._unsaved_days.add(date)

    def write(self, changes: Changes, snapshot: Snapshot, mono: float) -> None:
        self._saved = mono
        if recorder := self._recorder:
            changes.history.append(recorder.drain())
            snapshot = replace(snapshot, stay=recorder.stay, left_soc=recorder.left_soc)
        changes.snapshot = replace(snapshot, lead=self._lead)
        changes.days += [self.days[date] for date in self._unsaved_days]
        self._unsaved_days.clear()

    def interrupt(self) -> None:
        """The clock cannot be followed from here, so what comes next is a new watch."""
        self._recorder = None
