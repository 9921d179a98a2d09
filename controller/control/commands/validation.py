"""Decides whether a command is accepted. A refusal is an `InputError` that says why."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from controller.config import Config
from controller.control.car.state import Car
from controller.control.commands import messages
from controller.control.commands.active import ActiveCommand, ActiveCommands
from controller.control.commands.audit import AuditEntry
from controller.control.commands.messages import Command, Source
from controller.control.constraints import OVERDUE_S, Constraints
from controller.control.decision import dispatch_obstacle
from controller.control.events import Ack, CommandArrived, Now
from controller.control.switch import Switch
from controller.errors import InputError
from controller.prices.openadr import event_intervals, event_prices
from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, WEEKDAYS, iso, next_time, spoken

MAX_DURATION_S = DAY_S
MAX_AHEAD_S = 7 * DAY_S
MAX_COMMANDS = {"grid": 500, "driver": 32}
IMPORT_LIMIT, EXPORT_LIMIT, PRICE = "IMPORT_CAPACITY_LIMIT", "EXPORT_CAPACITY_LIMIT", "PRICE"
CLOCK_SLACK_S = 120  # the sender's clock and ours may differ by this much


@dataclass(frozen=True)
class Verdict:
    ack: Ack
    entry: AuditEntry | None = None
    commands: ActiveCommands | None = None
    prices: PriceSeries | None = None
    proposal: ActiveCommands | None = None  # to be quoted; the ack waits for the figures


def judge_event(
    message: CommandArrived,
    document: dict[str, Any],
    id: str,
    constraints: Constraints,
    wall: float,
) -> Verdict:
    """OpenADR amends an event by sending it again under the same id."""
    added, prices = _read_event(document, id, constraints.config, wall, message.retained)
    commands = _add(
        constraints.commands.without(lambda old: old.key == ("grid", id)), "grid", added
    )
    return Verdict(Ack("grid", id, True, "accepted", message.reply), None, commands, prices)


def judge_command(
    message: CommandArrived,
    command: messages.Command,
    constraints: Constraints,
    car: Car,
    switch: Switch,
    now: Now,
) -> Verdict:
    source, wall = message.source, now.wall
    quoting = isinstance(command, messages.GridQuote | messages.DriverQuote)
    if message.retained and (source == "driver" or quoting):
        raise InputError("a retained message may be stale; publish it without the retain flag")
    if isinstance(command, messages.GridQuote | messages.DriverQuote):
        _check_quotable(source, constraints, car)
        command = command.command.model_copy(update={"id": command.id})
    if now.doubt and isinstance(command, messages.Limit) and not quoting:
        commands = _apply_limit_without_clock(command, constraints.commands, wall)
        note = "accepted; the clock here is not set, so it is applied at once as well"
        return Verdict(Ack(source, command.id, True, note, message.reply), commands=commands)
    commands = apply_command(command, source, constraints, wall)
    if (
        isinstance(command, messages.Dispatch)
        and commands.items[-1].covers(wall)
        and (obstacle := dispatch_obstacle(constraints, car, switch, command.kw, wall))
    ):
        raise InputError(obstacle)
    note = _note(command, replace(constraints, commands=commands), car, wall)
    ack = Ack(source, command.id, True, note, message.reply)
    return Verdict(ack, proposal=commands) if quoting else Verdict(ack, commands=commands)


def apply_command(
    command: Command, source: Source, constraints: Constraints, wall: float
) -> ActiveCommands:
    commands = constraints.commands
    if isinstance(command, messages.Cancel):
        return _cancel(commands, source, command.target)
    active = _resolved(command, source, constraints, wall)
    if active.kind in ("charge_now", "pause"):  # the driver's last word stands
        commands = commands.without(lambda old: old.kind in ("charge_now", "pause"))
    elif active.kind == "caution":
        commands = commands.without(lambda old: old.kind == "caution")
    elif active.kind == "ready_by":
        commands = commands.without(lambda old: _same_deadline(old, active))
    return _add(commands, source, [active])


def _apply_limit_without_clock(
    command: messages.Limit, commands: ActiveCommands, wall: float
) -> ActiveCommands:
    """The clock is behind by an unknown time, so the limit may be in force already.

    It is held for its length from now, and at its true time in case the clock is set by then.
    """
    end = command.end.timestamp()
    start = command.start.timestamp() if command.start else max(wall, end - MAX_DURATION_S)
    active = ActiveCommand(
        "grid", command.id, "limit", None, None, command.max_kw, command.max_export_kw
    )
    _timed(active, command, max(start, wall))
    at_once = replace(active, end=min(wall + end - start, end))
    return _add(commands, "grid", [at_once, replace(active, start=start, end=end)])


def _add(commands: ActiveCommands, source: Source, added: list[ActiveCommand]) -> ActiveCommands:
    if (
        sum(active.source == source for active in commands.items) + len(added)
        > MAX_COMMANDS[source]
    ):
        raise InputError(f"at most {MAX_COMMANDS[source]} commands can be held; cancel some first")
    return commands.adding(*added)


def _cancel(commands: ActiveCommands, source: Source, target: str | None) -> ActiveCommands:
    if target is None and source == "grid":
        raise InputError("target is missing")
    if target is None:
        return commands.without(lambda old: old.source == source and old.end is not None)
    remaining = commands.without(lambda old: old.source == source and old.id == target)
    if remaining is commands:
        raise InputError(f"no command with the id {target} is in force or waiting")
    return remaining


def _same_deadline(old: ActiveCommand, new: ActiveCommand) -> bool:
    if old.kind != "ready_by" or old.days != new.days:
        return False
    return old.time_of_day == new.time_of_day if new.days else old.due == new.due


def _resolved(
    command: Command, source: Source, constraints: Constraints, wall: float
) -> ActiveCommand:
    match command:
        case messages.Limit():
            active = _timed(ActiveCommand(source, command.id, "limit"), command, wall)
            return replace(active, max_kw=command.max_kw, max_export_kw=command.max_export_kw)
        case messages.PriceOffset():
            active = ActiveCommand(source, command.id, "price_offset", per_kwh=command.per_kwh)
            return _timed(active, command, wall)
        case messages.Dispatch():
            active = _timed(
                ActiveCommand(source, command.id, "dispatch", kw=command.kw), command, wall
            )
            _check_dispatch(active, constraints)
            return active
        case messages.ChargeNow():
            end = _ahead(command.end, "end", constraints, wall) if command.end else wall + DAY_S
            return ActiveCommand(source, command.id, "charge_now", end=end)
        case messages.Pause():
            return ActiveCommand(
                source, command.id, "pause", end=_ahead(command.end, "end", constraints, wall)
            )
        case messages.ReadyBy():
            return _ready_by(command, constraints, wall)
        case messages.SetCaution():
            return ActiveCommand(source, command.id, "caution", level=command.level)
    raise InputError(f"a {command.type} cannot be given here")


def _timed(active: ActiveCommand, command: messages.Timed, wall: float) -> ActiveCommand:
    start, end = command.start.timestamp() if command.start else None, command.end.timestamp()
    if end <= wall:
        raise InputError(f"it expired at {iso(end)}; the time here is {iso(wall)}")
    if start is not None and end <= start:
        raise InputError("end must be after start")
    if end - max(start or wall, wall) > MAX_DURATION_S + CLOCK_SLACK_S:
        raise InputError(
            f"the maximum duration is {MAX_DURATION_S // HOUR_S} hours; "
            f"the time here is {iso(wall)}"
        )
    if (start or wall) > wall + MAX_AHEAD_S:
        raise InputError(f"start may be {MAX_AHEAD_S // DAY_S} days ahead at most")
    return replace(active, start=start, end=end)


def _ahead(time: datetime | str, key: str, constraints: Constraints, wall: float) -> float:
    if isinstance(time, str):
        return next_time(time, wall, constraints.config.zone)
    if time.timestamp() <= wall:
        raise InputError(
            f"{key} has expired; the time here is {iso(wall, constraints.config.zone)}"
        )
    if time.timestamp() > wall + MAX_AHEAD_S + CLOCK_SLACK_S:
        raise InputError(f"{key} may be {MAX_AHEAD_S // DAY_S} days ahead at most")
    return time.timestamp()


def _ready_by(command: messages.ReadyBy, constraints: Constraints, wall: float) -> ActiveCommand:
    max_soc = constraints.config.battery.max_soc
    if command.soc > max_soc:
        raise InputError(f"{command.soc:g} % is above max_soc, which is set to {max_soc:g} %")
    active = ActiveCommand("driver", command.id, "ready_by", soc=command.soc)
    if command.days and isinstance(command.time, str):
        days = tuple(day for day in WEEKDAYS if day in command.days)
        due = next_time(command.time, wall, constraints.config.zone, days)
        return replace(active, due=due, time_of_day=command.time.zfill(5), days=days)
    due = _ahead(command.time, "time", constraints, wall)
    return replace(active, due=due, end=due + OVERDUE_S)


def _check_dispatch(active: ActiveCommand, constraints: Constraints) -> None:
    if active.kw < 0 and constraints.levels_kw[0] == 0:
        raise InputError("this charger cannot discharge")
    if active.kw != 0 and constraints.level_within(active.kw) == 0:
        least = min(abs(level) for level in constraints.levels_kw if level * active.kw > 0)
        raise InputError(f"the charger's lowest power is {least:g} kW")
    if active.kw != 0 and any(
        active.overlaps(pause) for pause in constraints.commands.of_kind("pause")
    ):
        raise InputError("it would break a command of the driver")


def _read_event(
    document: dict[str, Any], id: str, config: Config, wall: float, retained: bool
) -> tuple[list[ActiveCommand], PriceSeries | None]:
    """A limit that runs too long, or for ever, is cut to the maximum duration."""
    intervals = event_intervals(document, wall)
    if retained and any(interval.start == wall for interval in intervals):
        raise InputError("a retained event that starts `now` is stale; give it a start time")
    intervals = [i for i in intervals if i.kind in (IMPORT_LIMIT, EXPORT_LIMIT, PRICE)]
    if not intervals:
        raise InputError(f"the event has no {PRICE}, {IMPORT_LIMIT} or {EXPORT_LIMIT} payload")
    intervals = [interval for interval in intervals if interval.end > wall]
    if not intervals:
        raise InputError("the event has expired")

    added = []
    for interval in intervals:
        if interval.kind == PRICE:
            continue
        if (interval.units or "KW").upper() != "KW" or interval.value < 0:
            raise InputError(f"{interval.kind} must be zero or more, in KW")
        if interval.start > wall + MAX_AHEAD_S:
            raise InputError("a limit in the event starts too far ahead")
        end = min(interval.end, max(interval.start, wall) + MAX_DURATION_S)
        caps = (interval.value, None) if interval.kind == IMPORT_LIMIT else (None, interval.value)
        added.append(ActiveCommand("grid", id, "limit", interval.start, end, *caps))
    priced = any(interval.kind == PRICE for interval in intervals)
    return added, event_prices(document, wall, config.price_format) if priced else None


def _check_quotable(source: messages.Source, constraints: Constraints, car: Car) -> None:
    mqtt = constraints.config.mqtt
    if source == "grid" and not (mqtt and mqtt.share_flexibility):
        raise InputError("the driver has not opted in to sharing flexibility")
    if source == "grid" and (car.soc is None or car.at_our_charger is False):
        raise InputError("the car is not available")
    if car.soc is None:
        raise InputError("the state of charge is unknown")


def _note(command: messages.Command, constraints: Constraints, car: Car, wall: float) -> str:
    """Says so where the charger or the time left cannot give exactly what was asked."""
    match command:
        case messages.Limit(max_kw=float(kw)) if kw > 0 and constraints.level_within(kw) == 0:
            return "accepted; the cap is below the charger's lowest power, so it means off"
        case messages.Dispatch(kw=kw) if abs(constraints.level_within(kw) - kw) > 0.05:
            return f"accepted; the charger's nearest power is {constraints.level_within(kw):g} kW"
        case messages.ReadyBy(soc=target) if car.soc is not None:
            due = constraints.commands.items[-1].due
            reached = constraints.reachable_soc(car.soc, wall, due)
            if reached < target - 0.5:
                return (
                    f"accepted, but it will miss by about {target - reached:.0f} %: "
                    f"{reached:.0f} % at {spoken(due, wall, constraints.config.zone)}; "
                    "charging goes on past that time"
                )
    return "accepted"
