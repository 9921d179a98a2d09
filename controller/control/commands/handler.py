"""Answers each command, keeps the accepted ones until they end, and logs both.

A repeated command gets the same answer again and changes nothing. Unless the driver shares
flexibility, the operator's answers do not change when the car leaves or while it is out.
"""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import Any

from controller.control.car.state import Car
from controller.control.commands import messages, openadr
from controller.control.commands.active import MAX_AHEAD_S, ActiveCommand, ActiveCommands
from controller.control.commands.audit import AuditEntry, EndedCommand, ResponseMeter, entry_of
from controller.control.commands.validation import (
    OPTED_OUT,
    Verdict,
    from_calendar,
    judge_command,
    with_added,
)
from controller.control.constraints import Constraints
from controller.control.decision import BREAKS_COMMAND, NOT_AVAILABLE, dispatch_obstacle
from controller.control.events import Ack, CalendarEntry, CommandArrived, Now, Outbox
from controller.control.history.saved_state import SavedState
from controller.control.switch import Switch
from controller.errors import InputError
from controller.habits.history import Announcement, History
from controller.prices.openadr import is_event

REMEMBERED = 2000
LOGGED_CHARACTERS = 1000
MAX_CALENDAR_COMMANDS = 32
MAX_REPORTS = 500  # waiting for the broker


class CommandHandler:
    def __init__(self, saved: SavedState, outbox: Outbox, shares: bool) -> None:
        """Only if the driver `shares` is the outcome of a grid command reported."""
        self.commands = saved.commands
        responses = saved.snapshot.responses if saved.snapshot else {}
        self.meter = ResponseMeter(responses, saved.commands)
        self.reports = saved.reports if shares else ()  # those that the broker has yet to take
        self._shares, self._saved_reports = shares, saved.reports
        self._accepted = {(entry.source, entry.id): entry for entry in saved.accepted}
        self._digests = dict.fromkeys(entry.digest for entry in saved.accepted)
        self._inherited = {command.key for command in saved.commands.items}
        self._outbox = outbox
        self._answered: dict[tuple[bool, int], None] = {}  # retained commands
        self._recorded: set[float] = set()  # the times of journeys that are in the history
        self._soc_at_home: float | None = None
        self._charge_now_until = -math.inf  # of one that ended when the car left

    def judge(
        self, message: CommandArrived, constraints: Constraints, car: Car, switch: Switch, now: Now
    ) -> Verdict:
        verdict = self._judge(message, constraints, car, switch, now)
        if message.retained and message.source == "grid" and not constraints.shares_flexibility:
            # It comes again with each reconnection, and each answer would show the car's return.
            answered = (verdict.ack.accepted, hash(message.payload)) in self._answered
            _remember(self._answered, (verdict.ack.accepted, hash(message.payload)), None)
            return replace(verdict, is_answered=not answered)
        return verdict

    def _judge(
        self, message: CommandArrived, constraints: Constraints, car: Car, switch: Switch, now: Now
    ) -> Verdict:
        entry = AuditEntry(now.wall, message.source, None, "accepted")
        try:
            document = messages.decode(message.payload)
            entry = _described(entry, document)
            key = entry.source, entry.id
            earlier = self._accepted.get(key)
            replayed = message.retained and entry.digest in self._digests
            if earlier and (earlier.digest == entry.digest or replayed):
                ack = Ack(entry.source, entry.id, True, earlier.reason, message.reply)
                return Verdict(replace(ack, must_be_saved=self._is_limit(key)))
            if message.source == "grid" and is_event(document):
                verdict = _judge_event(message, document, entry, earlier, constraints, now.wall)
            elif earlier or any(active.key == key for active in self.commands.items):
                raise InputError("this id was already used for another command")
            else:
                command = messages.parse(message.source, document)
                if isinstance(command, messages.RollCall):  # not worth a write to the disk
                    return Verdict(Ack("grid", command.id, True, "accepted", message.reply))
                obstacle = partial(self._obstacle_to_tell, constraints, car, switch, now.wall)
                verdict = judge_command(message, command, constraints, car, obstacle, now)
        except InputError as error:
            ack = Ack(entry.source, entry.id, False, str(error), message.reply)
            refusal = replace(entry, event="refused", reason=ack.reason)
            # A retained message comes again with every reconnection.
            return Verdict(ack, None if message.retained else refusal)
        if verdict.proposal is not None:
            return verdict
        entry = replace(entry, reason=verdict.ack.reason)
        _remember(self._accepted, key, entry)
        _remember(self._digests, entry.digest, None)
        return replace(verdict, entry=entry)

    def apply(self, verdict: Verdict, wall: float) -> None:
        ack = verdict.ack
        if verdict.entry:
            self._outbox.changes.audit.append(verdict.entry)
        if verdict.commands is not None:
            commands = _stamped(verdict.commands, ack, wall)
            self._change(commands, wall, f"cancelled or replaced by {ack.id}")
            ack = replace(ack, must_be_saved=self._is_limit((ack.source, ack.id)))
            if ack.source == "driver":
                self._charge_now_until = -math.inf
        if verdict.is_answered:
            self._outbox.acks.append(ack)

    def end_expired(self, wall: float) -> None:
        # A grid command goes as a whole, so that a step of it costs no write and no new plan.
        going_on = {c.id for c in self.commands.items if c.source == "grid" and c.window[1] > wall}
        remaining = self.commands.without(
            lambda c: c.window[1] <= wall and not (c.source == "grid" and c.id in going_on)
        )
        due = {c.due: c for c in self.commands.of_kind("journey") if c.due <= wall}
        new = [
            Announcement(t, t, c.km, c.told or t) for t, c in due.items() if t not in self._recorded
        ]
        if new:
            self._outbox.changes.history.append(History(announcements=new))
        self._recorded = set(due)
        self._change(remaining, wall, "its time ran out")

    def follow_calendar(self, entries: Sequence[CalendarEntry], wall: float) -> None:
        """The calendar's commands become exactly these. One that the driver cancelled stays so."""
        held = {(old.id, old.due): old for old in self.commands.items if old.title is not None}
        wanted = []
        for entry in sorted(entries, key=lambda entry: entry.time):
            old = held.get((entry.id, entry.time))
            if wall < entry.time <= wall + MAX_AHEAD_S or (old and old.covers(wall)):
                told, dropped = (old.told, old.dropped) if old else (wall, False)
                wanted.append(replace(from_calendar(entry), told=told, dropped=dropped))
        others = tuple(old for old in self.commands.items if old.title is None)
        if set(wanted := wanted[:MAX_CALENDAR_COMMANDS]) != set(held.values()):
            self._change(ActiveCommands((*others, *wanted)), wall, "it left the calendar")

    def end_charge_now(self, wall: float) -> None:
        for command in self.commands.of_kind("charge_now"):
            self._charge_now_until = command.window[1]
        remaining = self.commands.without(lambda command: command.kind == "charge_now")
        self._change(remaining, wall, "the car was unplugged")

    def review_dispatch(
        self, constraints: Constraints, car: Car, switch: Switch, wall: float
    ) -> None:
        """A dispatch that cannot be followed ends. Only with consent is the aggregator told."""
        if car.at_our_charger or self._soc_at_home is None:
            self._soc_at_home = self._soc_at_home if car.soc is None else car.soc
        dispatch = self.commands.at(wall).dispatch
        if dispatch is None:
            return
        obstacle: str | None = OPTED_OUT
        if constraints.config.driver.allow_dispatch:
            obstacle = dispatch_obstacle(constraints, car, switch, dispatch.kw, wall)
        why = f"ended early: {obstacle}"
        if obstacle == OPTED_OUT or (obstacle and constraints.shares_flexibility):
            self._change(self.commands.without(lambda command: command is dispatch), wall, why)
            self._outbox.acks.append(Ack("grid", dispatch.id, False, why))
        elif obstacle not in (None, NOT_AVAILABLE):
            # It is kept, without effect, so that a cancel is answered as for any other.
            self._end([dispatch], wall, why)
            dropped = replace(dispatch, dropped=True)
            self._replace([dropped if old is dispatch else old for old in self.commands.items])

    def follow_clock(self, step_s: float, zone: tzinfo, trusted: bool) -> None:
        """After the clock was corrected by `step_s`, 06:00 means another instant than it did."""

        def corrected(command: ActiveCommand) -> ActiveCommand:
            on_this_clock = command.clock_doubted or command.key not in self._inherited
            command = command.given_later(step_s * on_this_clock, zone)
            return replace(command, clock_doubted=False) if trusted else command

        self._replace([corrected(command) for command in self.commands.items])

    def forget_reports(self, delivered: Sequence[EndedCommand]) -> None:
        """This is not worth a write of its own, so after a power cut they may be sent again."""
        self.reports = tuple(report for report in self.reports if report not in delivered)

    def save_reports(self) -> None:
        if self.reports != self._saved_reports:
            self._saved_reports = self._outbox.changes.reports = self.reports

    def _obstacle_to_tell(
        self, constraints: Constraints, car: Car, switch: Switch, wall: float, kw: float
    ) -> str | None:
        if constraints.shares_flexibility:
            return dispatch_obstacle(constraints, car, switch, kw, wall)
        # As for a car that is still at home, with room in its battery.
        at_home = Car(self._soc_at_home, plugged=True)
        obstacle = dispatch_obstacle(constraints, at_home, Switch(settled=wall), kw, wall)
        if wall < self._charge_now_until and constraints.level_within(kw) < constraints.top_kw:
            obstacle = obstacle or BREAKS_COMMAND
        return None if obstacle == NOT_AVAILABLE else obstacle

    def _is_limit(self, key: tuple[str, str | None]) -> bool:
        return any(command.key == key for command in self.commands.of_kind("limit"))

    def _replace(self, commands: list[ActiveCommand]) -> None:
        if tuple(commands) != self.commands.items:
            self.commands = self._outbox.changes.commands = ActiveCommands(tuple(commands))

    def _change(self, commands: ActiveCommands, wall: float, why: str) -> None:
        if commands is self.commands:
            return
        left = {_version(command) for command in commands.items}
        ended: dict[tuple[str, str], list[ActiveCommand]] = {}
        for old in self.commands.items:
            if not old.dropped and _version(old) not in left:
                ended.setdefault(old.key, []).append(old)
        for parts in ended.values():
            self._end(parts, wall, why)
        self.commands = self._outbox.changes.commands = commands
        self.save_reports()

    def _end(self, parts: list[ActiveCommand], wall: float, why: str) -> None:
        source, id = parts[0].key
        if source != "grid":
            self._outbox.changes.audit.append(AuditEntry(wall, source, id, "ended", why))
            return
        outcome = self.meter.end(parts, wall, why)
        self._outbox.changes.audit.append(entry_of(outcome))
        if self._shares:
            self.reports = (*self.reports, outcome)[-MAX_REPORTS:]


def _stamped(commands: ActiveCommands, ack: Ack, wall: float) -> ActiveCommands:
    """Notes when the grid command that `ack` answers was accepted."""
    if ack.source != "grid":
        return commands
    key = ack.source, ack.id
    return ActiveCommands(
        tuple(replace(c, told=wall) if c.key == key else c for c in commands.items)
    )


def _version(command: ActiveCommand) -> tuple[str, str, float | None]:
    """An amended OpenADR event has the same id, but ends the version before it."""
    return *command.key, command.told if command.source == "grid" else None


def _judge_event(
    message: CommandArrived,
    document: dict[str, Any],
    entry: AuditEntry,
    earlier: AuditEntry | None,
    constraints: Constraints,
    wall: float,
) -> Verdict:
    """OpenADR amends or cancels an event by sending it again under the same id."""
    id, replaces = str(entry.id), earlier.command if earlier else None
    if replaces and openadr.is_older(document, replaces):
        raise InputError("a newer version of this event was accepted already")
    limits, prices = openadr.read_event(
        document, id, constraints.config, wall, message.retained, replaces
    )
    others = constraints.commands.without(lambda old: old.key == ("grid", id))
    note = "accepted" if limits or prices else "accepted; the event has ended"
    ack = Ack("grid", id, True, note, message.reply)
    return Verdict(ack, commands=with_added(others, "grid", limits), prices=prices)


def _described(entry: AuditEntry, document: dict[str, Any]) -> AuditEntry:
    try:
        text = json.dumps(document, sort_keys=True)
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        id = messages.id_of(document)
        if is_event(document):
            id, text = id or f"openadr-{digest}", openadr.logged_form(document)
    except RecursionError:
        raise InputError("the command is nested too deeply") from None
    return replace(entry, id=id, command=text[:LOGGED_CHARACTERS], digest=digest)


def _remember(latest: dict[Any, Any], key: Any, value: Any) -> None:
    latest[key] = value
    if len(latest) > REMEMBERED:
        del latest[next(iter(latest))]
