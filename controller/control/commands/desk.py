"""Where commands come in: each gets one verdict, and a repeat gets the same one again."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from controller.control.car.state import Car
from controller.control.commands import models
from controller.control.commands.admission import add_orders, admit, admit_limit_blindly
from controller.control.commands.agenda import Agenda, Order
from controller.control.commands.audit import Entry
from controller.control.commands.openadr import read_event
from controller.control.decision import dispatch_obstacle
from controller.control.events import Ack, CommandArrived, Now
from controller.control.rules import Rules
from controller.control.switch import Switch
from controller.errors import InputError
from controller.instants import spoken
from controller.prices.openadr import is_event
from controller.prices.series import PriceSeries

REMEMBERED = 2000
LOGGED_CHARACTERS = 1000


@dataclass(frozen=True)
class Verdict:
    ack: Ack
    entry: Entry | None = None
    agenda: Agenda | None = None
    prices: PriceSeries | None = None
    proposal: Agenda | None = None  # to be quoted; the ack waits for the figures


class Desk:
    def __init__(self, accepted: Iterable[Entry]) -> None:
        self._accepted = {(entry.source, entry.id): entry for entry in accepted}

    def receive(
        self, message: CommandArrived, rules: Rules, car: Car, switch: Switch, now: Now
    ) -> Verdict:
        entry = Entry(now.wall, message.source, None, "accepted")
        try:
            document = models.decode(message.payload)
            entry = _described(entry, document)
            earlier = self._accepted.get((entry.source, entry.id))
            if earlier and earlier.digest == entry.digest:
                return Verdict(Ack(entry.source, entry.id, True, earlier.reason, message.reply))
            if message.source == "grid" and is_event(document):
                verdict = _event(message, document, entry, rules, now.wall)
            elif earlier or any(_is(order, entry) for order in rules.agenda.orders):
                raise InputError("this id was already used for another command")
            else:
                command = models.parse(message.source, document)
                verdict = _command(message, command, rules, car, switch, now)
        except InputError as error:
            ack = Ack(entry.source, entry.id, False, str(error), message.reply)
            refusal = replace(entry, event="refused", reason=ack.reason)
            # A retained message comes again with every reconnection.
            return Verdict(ack, None if message.retained else refusal)
        if verdict.proposal is not None:
            return verdict
        entry = self._accepted[entry.source, entry.id] = replace(entry, reason=verdict.ack.reason)
        if len(self._accepted) > REMEMBERED:
            del self._accepted[next(iter(self._accepted))]
        return replace(verdict, entry=entry)


def _is(order: Order, entry: Entry) -> bool:
    return order.source == entry.source and order.id == entry.id


def _described(entry: Entry, document: dict[str, Any]) -> Entry:
    try:
        text = json.dumps(document, sort_keys=True)
    except RecursionError:
        raise InputError("the command is nested too deeply") from None
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    id = models.id_of(document)
    if id is None and is_event(document):
        id = f"openadr-{digest}"
    return replace(entry, id=id, command=text[:LOGGED_CHARACTERS], digest=digest)


def _event(
    message: CommandArrived, document: dict[str, Any], entry: Entry, rules: Rules, wall: float
) -> Verdict:
    """OpenADR amends an event by sending it again under the same id."""
    orders, prices = read_event(document, str(entry.id), rules.config, wall, message.retained)
    agenda = add_orders(rules.agenda.without(lambda old: _is(old, entry)), "grid", orders)
    return Verdict(Ack("grid", entry.id, True, "accepted", message.reply), None, agenda, prices)


def _command(
    message: CommandArrived,
    command: models.Command,
    rules: Rules,
    car: Car,
    switch: Switch,
    now: Now,
) -> Verdict:
    source, wall = message.source, now.wall
    quoting = isinstance(command, models.GridQuote | models.DriverQuote)
    if message.retained and (source == "driver" or quoting):
        raise InputError("a retained message may be stale; publish it without the retain flag")
    if isinstance(command, models.GridQuote | models.DriverQuote):
        _check_quotable(source, rules, car)
        command = command.command.model_copy(update={"id": command.id})
    if now.doubt and isinstance(command, models.Limit) and not quoting:
        agenda = admit_limit_blindly(command, rules.agenda, wall)
        note = "accepted; the clock here is not set, so it is applied at once as well"
        return Verdict(Ack(source, command.id, True, note, message.reply), agenda=agenda)
    agenda = admit(command, source, rules, wall)
    if (
        isinstance(command, models.Dispatch)
        and agenda.orders[-1].covers(wall)
        and (obstacle := dispatch_obstacle(rules, car, switch, command.kw, wall))
    ):
        raise InputError(obstacle)
    note = _note(command, replace(rules, agenda=agenda), car, wall)
    ack = Ack(source, command.id, True, note, message.reply)
    return Verdict(ack, proposal=agenda) if quoting else Verdict(ack, agenda=agenda)


def _check_quotable(source: models.Source, rules: Rules, car: Car) -> None:
    mqtt = rules.config.mqtt
    if source == "grid" and not (mqtt and mqtt.share_flexibility):
        raise InputError("the driver has not opted in to sharing flexibility")
    if source == "grid" and (car.soc is None or car.at_our_charger is False):
        raise InputError("the car is not available")
    if car.soc is None:
        raise InputError("the state of charge is unknown")


def _note(command: models.Command, rules: Rules, car: Car, wall: float) -> str:
    """Says so where the charger or the time left cannot give exactly what was asked."""
    match command:
        case models.Limit(max_kw=float(kw)) if kw > 0 and rules.level_within(kw) == 0:
            return "accepted; the cap is below the charger's lowest power, so it means off"
        case models.Dispatch(kw=kw) if abs(rules.level_within(kw) - kw) > 0.05:
            return f"accepted; the charger's nearest power is {rules.level_within(kw):g} kW"
        case models.ReadyBy(soc=target) if car.soc is not None:
            due = rules.agenda.orders[-1].due
            reached = rules.reachable_soc(car.soc, wall, due)
            if reached < target - 0.5:
                return (
                    f"accepted, but it will miss by about {target - reached:.0f} %: "
                    f"{reached:.0f} % at {spoken(due, wall, rules.config.zone)}; "
                    "charging goes on past that time"
                )
    return "accepted"
