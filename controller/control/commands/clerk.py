"""Keeps the agenda: enters what the desk accepts, strikes what is over, and audits both."""

from controller.control.car.state import Car
from controller.control.commands.agenda import Agenda
from controller.control.commands.audit import ResponseMeter
from controller.control.commands.desk import Verdict
from controller.control.decision import dispatch_obstacle
from controller.control.events import Ack
from controller.control.outbox import Outbox
from controller.control.records.memory import Memory
from controller.control.rules import Rules
from controller.control.switch import Switch


class Clerk:
    def __init__(self, memory: Memory, outbox: Outbox) -> None:
        self.agenda = memory.agenda
        self.meter = ResponseMeter(memory.snapshot.responses if memory.snapshot else {})
        self._outbox = outbox

    def enter(self, verdict: Verdict, wall: float) -> None:
        self._outbox.acks.append(verdict.ack)
        if verdict.entry:
            self._outbox.changes.audit.append(verdict.entry)
        if verdict.agenda is not None:
            self._change(verdict.agenda, wall, f"cancelled or replaced by {verdict.ack.id}")

    def strike_expired(self, wall: float) -> None:
        remaining = self.agenda.without(lambda order: order.window[1] <= wall)
        self._change(remaining, wall, "its time ran out")

    def strike_on_unplugging(self, wall: float) -> None:
        remaining = self.agenda.without(lambda order: order.kind == "charge_now")
        self._change(remaining, wall, "the car was unplugged")

    def strike_obstructed(self, rules: Rules, car: Car, switch: Switch, wall: float) -> None:
        """A dispatch that cannot be followed ends, and the aggregator is told."""
        dispatch = self.agenda.at(wall).dispatch
        if dispatch and (obstacle := dispatch_obstacle(rules, car, switch, dispatch.kw, wall)):
            why = f"ended early: {obstacle}"
            self._change(self.agenda.without(lambda order: order is dispatch), wall, why)
            self._outbox.acks.append(Ack("grid", dispatch.id, False, why))

    def _change(self, agenda: Agenda, wall: float, why: str) -> None:
        if agenda is not self.agenda:
            self._outbox.changes.audit += self.meter.close(self.agenda, agenda, wall, why)
            self.agenda = self._outbox.changes.agenda = agenda
