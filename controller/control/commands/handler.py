"""Answers each command, keeps the accepted ones until they end, and logs both.

A repeated command gets the same answer again and changes nothing.
"""

import hashlib
import json
from dataclasses import replace
from typing import Any

from controller.control.car.state import Car
from controller.control.commands import messages
from controller.control.commands.active import ActiveCommands
from controller.control.commands.audit import AuditEntry, ResponseMeter
from controller.control.commands.validation import (
    Verdict,
    judge_command,
    judge_event,
)
from controller.control.constraints import Constraints
from controller.control.decision import dispatch_obstacle
from controller.control.events import Ack, CommandArrived, Now, Outbox
from controller.control.history.saved_state import SavedState
from controller.control.switch import Switch
from controller.errors import InputError
from controller.prices.openadr import is_event

REMEMBERED = 2000
LOGGED_CHARACTERS = 1000


class CommandHandler:
    def __init__(self, saved: SavedState, outbox: Outbox) -> None:
        self.commands = saved.commands
        self.meter = ResponseMeter(saved.snapshot.responses if saved.snapshot else {})
        self._accepted = {(entry.source, entry.id): entry for entry in saved.accepted}
        self._outbox = outbox

    def judge(
        self, message: CommandArrived, constraints: Constraints, car: Car, switch: Switch, now: Now
    ) -> Verdict:
        entry = AuditEntry(now.wall, message.source, None, "accepted")
        try:
            document = messages.decode(message.payload)
            entry = _described(entry, document)
            key = entry.source, entry.id
            earlier = self._accepted.get(key)
            if earlier and earlier.digest == entry.digest:
                return Verdict(Ack(entry.source, entry.id, True, earlier.reason, message.reply))
            if message.source == "grid" and is_event(document):
                verdict = judge_event(message, document, str(entry.id), constraints, now.wall)
            elif earlier or any(active.key == key for active in constraints.commands.items):
                raise InputError("this id was already used for another command")
            else:
                command = messages.parse(message.source, document)
                verdict = judge_command(message, command, constraints, car, switch, now)
        except InputError as error:
            ack = Ack(entry.source, entry.id, False, str(error), message.reply)
            refusal = replace(entry, event="refused", reason=ack.reason)
            # A retained message comes again with every reconnection.
            return Verdict(ack, None if message.retained else refusal)
        if verdict.proposal is not None:
            return verdict
        entry = self._accepted[key] = replace(entry, reason=verdict.ack.reason)
        if len(self._accepted) > REMEMBERED:
            del self._accepted[next(iter(self._accepted))]
        return replace(verdict, entry=entry)

    def apply(self, verdict: Verdict, wall: float) -> None:
        self._outbox.acks.append(verdict.ack)
        if verdict.entry:
            self._outbox.changes.audit.append(verdict.entry)
        if verdict.commands is not None:
            self._change(verdict.commands, wall, f"cancelled or replaced by {verdict.ack.id}")

    def end_expired(self, wall: float) -> None:
        remaining = self.commands.without(lambda command: command.window[1] <= wall)
        self._change(remaining, wall, "its time ran out")

    def end_on_unplugging(self, wall: float) -> None:
        remaining = self.commands.without(lambda command: command.kind == "charge_now")
        self._change(remaining, wall, "the car was unplugged")

    def end_obstructed(
        self, constraints: Constraints, car: Car, switch: Switch, wall: float
    ) -> None:
        """A dispatch that cannot be followed ends, and the aggregator is told."""
        dispatch = self.commands.at(wall).dispatch
        if dispatch and (
            obstacle := dispatch_obstacle(constraints, car, switch, dispatch.kw, wall)
        ):
            why = f"ended early: {obstacle}"
            self._change(self.commands.without(lambda command: command is dispatch), wall, why)
            self._outbox.acks.append(Ack("grid", dispatch.id, False, why))

    def _change(self, commands: ActiveCommands, wall: float, why: str) -> None:
        if commands is not self.commands:
            self._outbox.changes.audit += self.meter.close(self.commands, commands, wall, why)
            self.commands = self._outbox.changes.commands = commands


def _described(entry: AuditEntry, document: dict[str, Any]) -> AuditEntry:
    try:
        text = json.dumps(document, sort_keys=True)
    except RecursionError:
        raise InputError("the command is nested too deeply") from None
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    id = messages.id_of(document)
    if id is None and is_event(document):
        id = f"openadr-{digest}"
    return replace(entry, id=id, command=text[:LOGGED_CHARACTERS], digest=digest)
