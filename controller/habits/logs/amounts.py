"""Reads a log's distances, energies and durations, in the unit that heading or cell names."""

import re
from collections.abc import Mapping

import numpy as np

from controller.arrays import Floats
from controller.files.numbers import EITHER, read_numbers, unit_of
from controller.files.table import Column
from controller.files.words import words_in
from controller.habits.logs.columns import Amount
from controller.time import DAY_S, HOUR_S, MINUTE_S
from hw.text import quoted

SECONDS_IN: dict[str, float] = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sek", "sekunden"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes", "minuten", "minutter"], MINUTE_S),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "std", "stunden", "timer", "uur"], HOUR_S),
    **dict.fromkeys(["d", "day", "days", "tag", "tage"], DAY_S),
    "ms": 0.001,
}
MAX_DURATION_S = 366 * DAY_S
SMALLEST_USUAL_STEP = 0.3  # km or kWh
CLOCK = re.compile(
    r"(?:(\d{1,3})(?:[.:]| ?d(?:ays?)?,? ?))??(\d{1,4}):([0-5]\d)(?::([0-5]\d)(?:\.\d+)?)?"
)
PART = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?([a-z]+)[., ]*")


def unit_named(column: Column, units: Mapping[str, float]) -> str | None:
    """A word of the heading, or else its ending, as in DISTANCEMILES."""
    words = words_in(column.heading)[::-1]
    if column.key.startswith("meter") or "reading" in words:  # the instrument, not the unit
        words = [word for word in words if word != "meter"]
    endings = [column.key[start:] for start in range(1, len(column.key) - 1)]
    endings = [ending for ending in endings if not ending.startswith("met")]  # as in odometer
    return next((word for word in [*words, *endings] if word in units), None)


def unit_shown(column: Column, units: Mapping[str, float]) -> str:
    in_cells = next((unit for unit in map(unit_of, column.samples) if unit in units), None)
    unit = in_cells or unit_named(column, units)
    return _spelled(unit) if unit else f"{_spelled(next(iter(units)))}, as none is named"


def _spelled(unit: str) -> str:
    return {"kwh": "kWh", "wh": "Wh", "mwh": "MWh"}.get(unit, unit)


def read_amounts(amount: Amount, units: Mapping[str, float], most: float) -> Floats:
    """In the first of `units`, or NaN. A row whose amount is out of range is rejected."""
    column, base = amount.column, next(iter(units))
    named = unit_named(column, units)
    if not named and (unknown := re.search(r"[(\[]([^\W\d]+)[)\]]", column.heading)):
        column.problems.notes.append(
            f"{quoted(unknown[1])} in {quoted(column.heading)} is no known unit; "
            f"numbers without one are read as {_spelled(base)}"
        )
    usual = units[named or base]
    values = _numbers(column, units, usual)
    if amount.before:
        before = unit_named(amount.before, units)
        values -= _numbers(amount.before, units, units[before] if before else usual)
        values = values.round(9)
        _check_thousands(column, values)
    less = f"less {quoted(amount.before.heading)} " if amount.before else ""
    one_name_each = {factor: unit for unit, factor in reversed(list(units.items()))}
    problem = (
        f"{less}is not between 0 and {most:.0f} {_spelled(base)}; correct it, or name its unit in "
        f"the heading ({', '.join(map(_spelled, reversed(one_name_each.values())))})"
    )
    for row in np.flatnonzero((values < 0) | (values > most)):
        column.reject(int(row), problem)
    return values


def _check_thousands(readings: Column, steps: Floats) -> None:
    """An odometer that goes from 5.000 to 5.021 has hardly gone 21 metres."""
    tiny = (steps > 0) & (steps < SMALLEST_USUAL_STEP)
    if all(map(EITHER.fullmatch, readings.samples)) and tiny.sum() > len(steps) / 2:
        problem = "may have a thousands mark or three decimals; write the readings without the mark"
        raise readings.error(int(tiny.argmax()), problem)


def _numbers(column: Column, units: Mapping[str, float], usual: float) -> Floats:
    return read_numbers(column, lambda unit: units.get(unit) if unit else usual)


def read_durations(column: Column) -> tuple[Floats, str]:
    """In seconds, and the unit of bare numbers. Bluelink's drive time is in minutes."""
    unit = unit_named(column, SECONDS_IN) or ("min" if column.key == "drivetime" else "")
    in_minutes = bool(re.search(r"(?<!h:)\bmm:ss", column.heading.lower()))

    def in_seconds(row: int, cell: str) -> str:
        if clock := CLOCK.fullmatch(cell):
            days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
            total = days * DAY_S + hours * HOUR_S + minutes * MINUTE_S + seconds
            return f"{total // MINUTE_S if in_minutes else total} s"
        text = re.sub(r"^pt?|(?<=\dd)t", "", cell.lower())  # ISO 8601's PT2H10M
        parts = PART.findall(text)
        if parts and not PART.sub("", text) and all(name in SECONDS_IN for _, name in parts):
            return f"{sum(float(number) * SECONDS_IN[name] for number, name in parts):.0f} s"
        if cell[-1:].isdigit() and not unit:
            column.reject(row, "has no unit; name the column duration_min, or write 0:25")
        return cell

    cells = column.holding(in_seconds(row, cell) for row, cell in enumerate(column.cells))
    seconds = _numbers(cells, SECONDS_IN, SECONDS_IN.get(unit, 1))
    for row in np.flatnonzero((seconds < 0) | (seconds > MAX_DURATION_S)):
        column.reject(int(row), "is not between 0 and a year")
    return seconds, unit or "as in the cells"
