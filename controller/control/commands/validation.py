"""Decides whether a command is accepted. A refusal is an `InputError` that says why."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import accumulate, pairwise

from controller.control.car.state import Car
from controller.control.commands import messages
from controller.control.commands.active import (
    MAX_AHEAD_S,
    MAX_DURATION_S,
    OVERDUE_S,
    PROVISIONAL_S,
    ActiveCommand,
    ActiveCommands,
)
from controller.control.commands.audit import AuditEntry
from controller.control.commands.messages import Command, Source
from controller.control.constraints import Constraints
from controller.control.decision import BREAKS_COMMAND, NOT_AVAILABLE
from controller.control.events import Ack, CalendarEntry, CommandArrived, Now
from controller.errors import InputError
from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, MINUTE_S, WEEKDAYS, iso, next_time, spoken

MAX_COMMANDS = {"grid": 500, "driver": 32}
OPTED_OUT = "the driver has opted out of dispatch"
CLOCK_SLACK_S = 120  # the sender's clock and ours may differ by this much


@dataclass(frozen=True)
class Verdict:
    ack: Ack
    entry: AuditEntry | None = None
    commands: ActiveCommands | None = None
    prices: PriceSeries | None = None
    proposal: ActiveCommands | None = None  # to be quoted; the ack waits for the figures
    is_answered: bool = True


def judge_command(
    message: CommandArrived,
    command: messages.Command,
    constraints: Constraints,
    car: Car,
    dispatch_obstacle: Callable[[float], str | None],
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
    if now.doubt and isinstance(command, messages.Schedule):
        raise InputError("the clock here is not set, so a schedule cannot be followed")
    commands = apply_command(command, source, constraints, wall)
    if (
        isinstance(command, messages.Dispatch)
        and commands.items[-1].covers(wall)
        and (obstacle := dispatch_obstacle(command.kw))
    ):
        raise InputError(obstacle)
    if now.doubt and source == "driver" and not isinstance(command, messages.Cancel):
        *others, added = commands.items
        commands = ActiveCommands((*others, replace(added, clock_doubted=True)))
    note = _note(command, replace(constraints, commands=commands), car, wall)
    ack = Ack(source, command.id, True, note, message.reply)
    return Verdict(ack, proposal=commands) if quoting else Verdict(ack, commands=commands)


def apply_command(
    command: Command, source: Source, constraints: Constraints, wall: float
) -> ActiveCommands:
    commands = constraints.commands
    if isinstance(command, messages.Cancel):
        return _cancel(commands, source, command.target)
    if isinstance(command, messages.Schedule):
        return _replace_schedule(command, commands, wall)
    active = _resolved(command, source, constraints, wall)
    if active.kind in ("charge_now", "pause"):  # the newer of the two stands
        commands = commands.without(lambda old: old.kind in ("charge_now", "pause"))
    elif active.kind == "caution":
        commands = commands.without(lambda old: old.kind == "caution")
    elif active.kind in ("ready_by", "journey"):
        commands = commands.without(lambda old: _same_deadline(old, active))
    return with_added(commands, source, [active])


def _replace_schedule(
    schedule: messages.Schedule, commands: ActiveCommands, wall: float
) -> ActiveCommands:
    """Each step that has not passed becomes a limit."""
    name, serial = schedule.name, schedule.serial
    if any(old.schedule == name and old.serial >= serial for old in commands.items):
        raise InputError("a schedule of this name with that serial or a higher one is held")
    lengths_s = (minutes * MINUTE_S for minutes, _ in schedule.steps)
    edges = list(accumulate(lengths_s, initial=schedule.start.timestamp()))
    if edges[-1] <= wall:
        raise InputError(f"it expired at {iso(edges[-1])}; the time here is {iso(wall)}")
    if edges[0] > wall + CLOCK_SLACK_S:  # nothing would take the old one's place until then
        raise InputError(f"start must not be in the future; the time here is {iso(wall)}")
    if edges[-1] > wall + MAX_AHEAD_S + CLOCK_SLACK_S:
        raise InputError(f"a schedule may end {MAX_AHEAD_S // DAY_S} days ahead at most")
    limit = ActiveCommand("grid", schedule.id, "limit", schedule=name, serial=serial)
    provisional = replace(limit, firm_from=edges[0] + PROVISIONAL_S)
    firm_minutes = math.inf if schedule.firm_minutes is None else schedule.firm_minutes
    firm_until = edges[0] + firm_minutes * MINUTE_S
    steps = [
        replace(part, start=start, end=end, max_kw=kw)
        for (first, last), (_, kw) in zip(pairwise(edges), schedule.steps, strict=True)
        for part, start, end in (
            (limit, first, min(last, firm_until)),
            (provisional, max(first, firm_until), last),
        )
        if end > max(start, wall)
    ]
    steps[0] = replace(steps[0], start=None)  # a clock that is a little behind must leave no gap
    return with_added(commands.without(lambda old: old.schedule == name), "grid", steps)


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
    return with_added(commands, "grid", [at_once, replace(active, start=start, end=end)])


def with_added(
    commands: ActiveCommands, source: Source, added: list[ActiveCommand]
) -> ActiveCommands:
    held = sum(old.source == source and old.title is None for old in commands.items)
    if held + len(added) > MAX_COMMANDS[source]:
        raise InputError(f"at most {MAX_COMMANDS[source]} commands can be held; cancel some first")
    return commands.adding(*added)


def _cancel(commands: ActiveCommands, source: Source, target: str | None) -> ActiveCommands:
    if target is None and source == "grid":
        raise InputError("target is missing")
    if target is None:
        return commands.without(
            lambda old: old.source == source and old.end is not None and old.title is None
        )
    if any(old.key == (source, target) and old.title is not None for old in commands.items):
        # It is kept without effect, or the next reading of the calendar would bring it back.
        marked = (
            replace(c, dropped=True) if c.key == (source, target) else c for c in commands.items
        )
        return ActiveCommands(tuple(marked))
    remaining = commands.without(
        lambda old: old.source == source and target in (old.id, old.schedule)
    )
    if remaining is commands:
        raise InputError(f"no command with the id {target} is in force or waiting")
    return remaining


def _same_deadline(old: ActiveCommand, new: ActiveCommand) -> bool:
    if old.kind != new.kind or old.days != new.days or old.title is not None:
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
            active = ActiveCommand(source, command.id, "charge_now")
            if command.end:
                return replace(active, end=_ahead(command.end, "end", constraints, wall))
            return replace(active, end=wall + DAY_S, given=wall)
        case messages.Pause():
            end = _ahead(command.end, "end", constraints, wall)
            active = ActiveCommand(source, command.id, "pause", end=end)
            return _on_the_local_clock(active, command.end, wall)
        case messages.ReadyBy():
            return _ready_by(command, constraints, wall)
        case messages.Journey():
            active = ActiveCommand(
                source,
                command.id,
                "journey",
                km=command.km,
                told=wall,
                above_max_soc=command.above_max_soc,
            )
            return _due_once(active, command.time, constraints, wall)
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
    above = command.soc > max_soc
    if above and not (command.days or command.above_max_soc):
        raise InputError(
            f"{command.soc:g} % is above max_soc, which is set to {max_soc:g} %; "
            "add above_max_soc to go there this once"
        )
    active = ActiveCommand("driver", command.id, "ready_by", soc=command.soc, above_max_soc=above)
    if command.days and isinstance(command.time, str):
        days = tuple(day for day in WEEKDAYS if day in command.days)
        due = next_time(command.time, wall, constraints.config.zone, days)
        return _on_the_local_clock(replace(active, due=due, days=days), command.time, wall)
    return _due_once(active, command.time, constraints, wall)


def _due_once(
    active: ActiveCommand, time: datetime | str, constraints: Constraints, wall: float
) -> ActiveCommand:
    due = _ahead(time, "time", constraints, wall)
    return _on_the_local_clock(replace(active, due=due, end=due + OVERDUE_S), time, wall)


def from_calendar(entry: CalendarEntry) -> ActiveCommand:
    """A percentage that the driver wrote out counts as asking to go above max_soc."""
    active = ActiveCommand(
        "driver", entry.id, "journey", end=entry.time + OVERDUE_S, due=entry.time, title=entry.title
    )
    if entry.soc is None:
        return replace(active, km=entry.km)
    return replace(active, kind="ready_by", soc=entry.soc, above_max_soc=True)


def _on_the_local_clock(active: ActiveCommand, time: datetime | str, wall: float) -> ActiveCommand:
    """Keeps a time that was given as HH:MM, to be worked out again if the clock changes."""
    return (
        replace(active, time_of_day=time.zfill(5), given=wall) if isinstance(time, str) else active
    )


def _check_dispatch(active: ActiveCommand, constraints: Constraints) -> None:
    if not constraints.config.driver.allow_dispatch:
        raise InputError(OPTED_OUT)
    if active.kw < 0 and constraints.levels_kw[0] == 0:
        raise InputError("this charger cannot discharge")
    if active.kw != 0 and constraints.level_within(active.kw) == 0:
        least = min(abs(level) for level in constraints.levels_kw if level * active.kw > 0)
        raise InputError(f"the charger's lowest power is {least:g} kW")
    if active.kw != 0 and any(
        active.overlaps(pause) for pause in constraints.commands.of_kind("pause")
    ):
        raise InputError(BREAKS_COMMAND)


def _check_quotable(source: messages.Source, constraints: Constraints, car: Car) -> None:
    if source == "grid" and not constraints.shares_flexibility:
        raise InputError("the driver has not opted in to sharing flexibility")
    if source == "grid" and (car.soc is None or car.at_our_charger is False):
        raise InputError(NOT_AVAILABLE)
    if car.soc is None:
        raise InputError("the state of charge is unknown")


def _note(command: messages.Command, constraints: Constraints, car: Car, wall: float) -> str:
    """Says so where the charger or the time left cannot give exactly what was asked."""
    match command:
        case messages.Limit(max_kw=float(kw)) if kw > 0 and constraints.level_within(kw) == 0:
            return "accepted; the cap is below the charger's lowest power, so it means off"
        case messages.Dispatch(kw=kw) if abs(constraints.level_within(kw) - kw) > 0.05:
            return f"accepted; the charger's nearest power is {constraints.level_within(kw):g} kW"
        case messages.ReadyBy() | messages.Journey():
            return _deadline_note(constraints, car, wall)
    return "accepted"


def _deadline_note(constraints: Constraints, car: Car, wall: float) -> str:
    added, battery = constraints.commands.items[-1], constraints.config.battery
    target = constraints.target_soc(added)
    reached = target if car.soc is None else constraints.reachable_soc(car.soc, wall, added.due)
    if reached < target - 0.5:
        return (
            f"accepted, but it will miss by about {target - reached:.0f} %: "
            f"{reached:.0f} % at {spoken(added.due, wall, constraints.config.zone)}; "
            "charging goes on past that time"
        )
    if added.kind != "journey":
        return "accepted"
    if constraints.soc_for_journey(added.km) <= target:
        return f"accepted; it will leave with at least {target:.0f} %"
    more = f", or add above_max_soc to go past {battery.max_soc:g} %" if target < 100 else ""
    return f"accepted; {target:.0f} % may not be enough, so plan a charging stop{more}"
