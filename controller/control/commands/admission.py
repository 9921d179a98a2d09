"""Turns a command into a change of the agenda, or refuses it with an `InputError` that says why."""

from dataclasses import replace
from datetime import datetime

from controller.control.commands import models
from controller.control.commands.agenda import Agenda, Order, next_time
from controller.control.commands.models import Command, Source
from controller.control.rules import OVERDUE_S, Rules
from controller.errors import InputError
from controller.instants import DAY_S, HOUR_S, iso

MAX_DURATION_S = DAY_S
MAX_AHEAD_S = 7 * DAY_S
MAX_ORDERS = {"grid": 500, "driver": 32}
CLOCK_SLACK_S = 120  # the sender's clock and ours may differ by this much


def admit(command: Command, source: Source, rules: Rules, wall: float) -> Agenda:
    agenda = rules.agenda
    if isinstance(command, models.Cancel):
        return _cancel(agenda, source, command.target)
    order = _order(command, source, rules, wall)
    if order.kind in ("charge_now", "pause"):  # the driver's last word stands
        agenda = agenda.without(lambda old: old.kind in ("charge_now", "pause"))
    elif order.kind == "caution":
        agenda = agenda.without(lambda old: old.kind == "caution")
    elif order.kind == "ready_by":
        agenda = agenda.without(lambda old: _same_deadline(old, order))
    return add_orders(agenda, source, [order])


def admit_limit_blindly(command: models.Limit, agenda: Agenda, wall: float) -> Agenda:
    """The clock is behind by an unknown time, so the limit may be in force already.

    It is held for its length from now, and at its true time in case the clock is set by then.
    """
    end = command.end.timestamp()
    start = command.start.timestamp() if command.start else max(wall, end - MAX_DURATION_S)
    order = Order("grid", command.id, "limit", None, None, command.max_kw, command.max_export_kw)
    _timed(order, command, max(start, wall))
    at_once = replace(order, end=min(wall + end - start, end))
    return add_orders(agenda, "grid", [at_once, replace(order, start=start, end=end)])


def add_orders(agenda: Agenda, source: Source, orders: list[Order]) -> Agenda:
    if sum(order.source == source for order in agenda.orders) + len(orders) > MAX_ORDERS[source]:
        raise InputError(f"at most {MAX_ORDERS[source]} commands can be held; cancel some first")
    return agenda.adding(*orders)


def _cancel(agenda: Agenda, source: Source, target: str | None) -> Agenda:
    if target is None and source == "grid":
        raise InputError("target is missing")
    if target is None:
        return agenda.without(lambda old: old.source == source and old.end is not None)
    remaining = agenda.without(lambda old: old.source == source and old.id == target)
    if remaining is agenda:
        raise InputError(f"no command with the id {target} is in force or waiting")
    return remaining


def _same_deadline(old: Order, new: Order) -> bool:
    if old.kind != "ready_by" or old.days != new.days:
        return False
    return old.time_of_day == new.time_of_day if new.days else old.due == new.due


def _order(command: Command, source: Source, rules: Rules, wall: float) -> Order:
    match command:
        case models.Limit():
            order = _timed(Order(source, command.id, "limit"), command, wall)
            return replace(order, max_kw=command.max_kw, max_export_kw=command.max_export_kw)
        case models.PriceOffset():
            order = Order(source, command.id, "price_offset", per_kwh=command.per_kwh)
            return _timed(order, command, wall)
        case models.Dispatch():
            order = _timed(Order(source, command.id, "dispatch", kw=command.kw), command, wall)
            _check_dispatch(order, rules)
            return order
        case models.ChargeNow():
            end = _ahead(command.end, "end", rules, wall) if command.end else wall + DAY_S
            return Order(source, command.id, "charge_now", end=end)
        case models.Pause():
            return Order(source, command.id, "pause", end=_ahead(command.end, "end", rules, wall))
        case models.ReadyBy():
            return _ready_by(command, rules, wall)
        case models.SetCaution():
            return Order(source, command.id, "caution", level=command.level)
    raise InputError(f"a {command.type} cannot be given here")


def _timed(order: Order, command: models.Timed, wall: float) -> Order:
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
    return replace(order, start=start, end=end)


def _ahead(time: datetime | str, key: str, rules: Rules, wall: float) -> float:
    if isinstance(time, str):
        return next_time(time, wall, rules.config.zone)
    if time.timestamp() <= wall:
        raise InputError(f"{key} has expired; the time here is {iso(wall, rules.config.zone)}")
    if time.timestamp() > wall + MAX_AHEAD_S + CLOCK_SLACK_S:
        raise InputError(f"{key} may be {MAX_AHEAD_S // DAY_S} days ahead at most")
    return time.timestamp()


def _ready_by(command: models.ReadyBy, rules: Rules, wall: float) -> Order:
    max_soc = rules.config.battery.max_soc
    if command.soc > max_soc:
        raise InputError(f"{command.soc:g} % is above max_soc, which is set to {max_soc:g} %")
    order = Order("driver", command.id, "ready_by", soc=command.soc)
    if command.days and isinstance(command.time, str):
        days = tuple(day for day in models.WEEKDAYS if day in command.days)
        due = next_time(command.time, wall, rules.config.zone, days)
        return replace(order, due=due, time_of_day=command.time.zfill(5), days=days)
    due = _ahead(command.time, "time", rules, wall)
    return replace(order, due=due, end=due + OVERDUE_S)


def _check_dispatch(order: Order, rules: Rules) -> None:
    if order.kw < 0 and rules.levels_kw[0] == 0:
        raise InputError("this charger cannot discharge")
    if order.kw != 0 and rules.level_within(order.kw) == 0:
        least = min(abs(level) for level in rules.levels_kw if level * order.kw > 0)
        raise InputError(f"the charger's lowest power is {least:g} kW")
    if order.kw != 0 and any(order.overlaps(pause) for pause in rules.agenda.of_kind("pause")):
        raise InputError("it would break a command of the driver")
