"""Decides which column of a log holds what, and whether it lists trips or charging sessions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

from controller.files.numbers import holds_numbers, unit_of
from controller.files.table import Column, Table, first_of
from controller.files.text import listed
from controller.files.time_ranges import When, holds_dates, times_named, when_from_ends, when_of
from controller.files.words import END, START, TIME, name_of, other_words, says, words_in
from controller.habits.logs import vocabulary as v
from hw.text import quoted

Kind = Literal["trips", "plug-log"]

KM_IN = {
    **dict.fromkeys(["km", "kms", "kilometer", "kilometers", "kilometre", "kilometres"], 1.0),
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 0.001),
    **dict.fromkeys(["mi", "mile", "miles", "meilen"], 1.609344),
}
KWH_IN = {"kwh": 1.0, "wh": 0.001, "mwh": 1000.0}
# Exports whose times are in UTC without saying so, by keys that only they have.
UNMARKED_UTC = {
    "TeslaMate": ("startdate", "start(ideal|rated)rangekm|(start)?(position|address|geofence)id"),
    "Zaptec": ("startdatetime", "commitenddatetime|externallyended"),
}
EVENTS = f"{v.CHARGING}|{v.DRIVING}"
EDGES = (START, END, v.CABLE_IN, v.CABLE_OUT, v.ARRIVAL, v.DEPARTURE)


@dataclass(frozen=True)
class Amount:
    """A column of amounts, or the readings of a counter after and `before` each row."""

    column: Column
    before: Column | None = None

    @property
    def heading(self) -> str:
        return (
            f"{self.column.heading} less {self.before.heading}"
            if self.before
            else self.column.heading
        )


def is_known(heading: str) -> bool:
    return says(heading, *EDGES, TIME, v.CREATED, v.DURATION, v.DISTANCE, v.ENERGY)


def kinds_suggested(table: Table) -> list[Kind]:
    """The kinds of log that the headings speak for, the likelier first."""
    times = [c for c in _times(table, f"{START}|{v.CABLE_IN}") if not says(c.heading, v.DRIVING)]
    if _cable_times(table) or any(says(column.heading, v.CHARGING) for column in times):
        return ["plug-log"]
    headings = [column.heading for column in table.columns]
    charging = _counter(table, v.METER) or any(says(name, v.CHARGING) for name in headings)
    named = (says(name, v.DRIVING) and not says(name, v.CHARGING) for name in headings)
    driving = _distances(table) or _odometers(table) or any(named)
    if events := table.find(v.EVENT_TYPE):
        charging = charging or any(says(name, v.CHARGING) for name in events.distinct())
    if charging and driving:
        charged = any(says(c.heading, v.DELIVERED, "added") for c in _energies(table))
        return ["plug-log", "trips"] if charged else ["trips", "plug-log"]
    return ["plug-log"] if charging else ["trips"] if driving else []


def unmarked_zone(table: Table) -> tuple[str, tzinfo] | None:
    for source, keys in UNMARKED_UTC.items():
        if all(map(table.matching, keys)):
            return source, UTC
    return None


def find_times(table: Table, kind: Kind) -> When:
    """Charging may start after the cable goes in, so the cable's own times come first."""
    if kind == "trips":
        starts = _times(table, f"{START}|{v.DEPARTURE}")
        ends = _times(table, f"{END}|{v.ARRIVAL}")
    else:
        starts = _cable_times(table) or _times(table, v.ARRIVAL) or _times(table, START)
        ends = _times(table, v.CABLE_OUT) or _times(table, v.DEPARTURE) or _times(table, END)
    if not starts and any(map(holds_dates, ends)):
        starts = _times(table, v.CREATED)
    if not starts:
        return when_from_ends(table, ends)
    return when_of(table, starts, [column for column in ends if column not in starts])


def _times(table: Table, vocabulary: str) -> list[Column]:
    """Not Start odometer or startKM, whose numbers would pass for a spreadsheet's dates."""
    amounts = (v.DURATION, v.DISTANCE, v.ODOMETER, v.METER, v.NOT_AN_AMOUNT, r"km\b|kwh|zone")
    return [
        column
        for column in times_named(table, vocabulary, beside="|".join([EVENTS, *EDGES]))
        if not says(name_of(column.heading), *amounts)
    ]


def _cable_times(table: Table) -> list[Column]:
    """Connection time may also be how long the car was connected."""
    found = [c for c in _times(table, v.CABLE_IN) if not says(c.heading, END)]
    is_a_time = _times(table, v.CABLE_OUT) or any(map(holds_dates, found))
    return found if is_a_time or not _times(table, START) else []


def find_duration(table: Table, when: When) -> Column:
    """The whole time comes before the time spent charging."""

    def is_duration(column: Column) -> bool:
        heading = column.heading
        timed = says(heading, TIME, "length") and says(heading, EVENTS, v.WHOLE_TIME)
        named = says(heading, v.DURATION) or (timed and not says(heading, START, END))
        return named and heading not in when.start.heading and not says(heading, v.PART_OF_TIME)

    found = [column for column in table.columns if is_duration(column) and column.samples]
    if not found:
        raise table.lacks(f"{'start' if when.marks_end else 'end'} or duration")
    return first_of(sorted(found, key=lambda column: not says(column.heading, v.WHOLE_TIME)))


def find_distance(table: Table) -> Amount | None:
    def rank(column: Column) -> tuple[bool, int]:
        """A total distance may be the odometer."""
        return says(column.heading, v.TOTAL), len(
            other_words(column.heading, v.DISTANCE, v.DRIVING)
        )

    found = sorted(_distances(table), key=rank)
    odometers = _odometers(table) or _counter(table, v.READING)
    return _chosen(table, "distance", found, odometers, KM_IN, (v.DISTANCE, v.ODOMETER))


def _is_short_mileage(column: Column) -> bool:
    """Mileage is the odometer in some apps, and the length of the trip in others."""
    return column.mostly(lambda cell: re.fullmatch(r"\d{1,3}([.,]\d\d?)?( ?[a-z]+)?", cell))


def find_energy(table: Table, kind: Kind) -> Amount | None:
    found = _energies(table)
    if kind == "trips":
        found = [column for column in found if not says(column.heading, v.DELIVERED, "added")]
        order = [v.USED, v.TOTAL, None]
    elif any(says(column.heading, v.SOLAR) for column in table.columns):  # the grid gave only part
        order = ["session", v.TOTAL, v.DELIVERED, None, v.USED, v.ADDED, v.GRID]
    else:
        order = ["session", v.TOTAL, v.GRID, v.DELIVERED, None, v.USED, v.ADDED]

    def rank(column: Column) -> tuple[int, int]:
        """By the least preferred of its words; None stands for a heading with none of them."""
        ranks = [rank for rank, words in enumerate(order) if words and says(column.heading, words)]
        return max(ranks, default=order.index(None)), len(other_words(column.heading, v.ENERGY))

    meters = _counter(table, f"{v.METER}|{v.READING}") if kind == "plug-log" else None
    return _chosen(table, "energy", sorted(found, key=rank), meters, KWH_IN, (v.ENERGY,))


def _chosen(
    table: Table,
    name: str,
    found: list[Column],
    counter: Amount | None,
    units: Mapping[str, float],
    words: tuple[str, ...],
) -> Amount | None:
    """The first that is found, or else the counter. A warning names the columns passed over."""
    filled = [column for column in found if column.samples]
    if filled:
        if others := [column.heading for column in filled[1:]]:
            table.problems.notes.append(
                f"took the {name} from {quoted(filled[0].heading)}, not from {listed(others)}"
            )
        return Amount(_with_units(table, first_of(filled), units))
    if counter or found:
        return counter or Amount(found[0])
    if unused := [c.heading for c in table.columns if c.samples and says(c.heading, *words)]:
        table.problems.notes.append(
            f"the {name} of each row is unknown, as {listed(unused)} cannot be used for it; "
            f"name a column {'distance_km' if name == 'distance' else 'energy_kwh'}"
        )
    return None


def _with_units(table: Table, column: Column, units: Mapping[str, float]) -> Column:
    """Some exports name the unit in a column of its own."""
    for named in table.matching(v.UNIT):
        if named.mostly(lambda cell: cell.lower() in units):
            pairs = zip(column.cells, named.cells, strict=True)
            return column.holding(f"{n} {unit}" if n[-1:].isdigit() else n for n, unit in pairs)
    return column


def _distances(table: Table) -> list[Column]:
    found = _amounts(table, v.DISTANCE, KM_IN)
    found = [c for c in found if not says(c.heading, v.ODOMETER, v.ENERGY, v.CHARGING)]
    return found or list(filter(_is_short_mileage, table.matching("(trip)?mileage(km|mi|miles)?")))


def _energies(table: Table) -> list[Column]:
    found = _amounts(table, v.ENERGY, KWH_IN)
    return [c for c in found if not says(c.heading, v.METER, v.SOLAR, v.RETURNED, v.DISTANCE)]


def _amounts(table: Table, vocabulary: str, units: Mapping[str, float]) -> list[Column]:
    """Known by a word or by the unit in their cells; not rates, shares or a counter's readings."""
    return [
        column
        for column in table.columns
        if (says(column.heading, vocabulary) or _has_unit(column, units))
        and not _is_rate(column.heading, vocabulary, units)
        and not says(column.heading, v.NOT_AN_AMOUNT, v.DURATION)
        and not _is_reading(column)
        and not column.mostly(lambda cell: ":" in cell or "/" in cell)
        and (holds_numbers(column) or not other_words(column.heading, vocabulary))
    ]


def _has_unit(column: Column, units: Mapping[str, float]) -> bool:
    return column.mostly(lambda cell: (unit := unit_of(cell)) != "m" and unit in units)


def _is_rate(heading: str, vocabulary: str, units: Mapping[str, float]) -> bool:
    """Wh/km is one, but Distance / km only names its unit."""
    left, slash, right = heading.lower().partition("/")
    names_unit = right.strip() in units and says(left, vocabulary) and "wh" not in left
    return (bool(slash) and not names_unit) or "%" in heading or says(heading, v.RATE)


def _is_reading(column: Column) -> bool:
    """Start km is one, but not Energy from grid."""
    edges = [w for w in words_in(column.heading) if says(w, START, END) and len(w) > 2]
    return any(word not in ("from", "von", "fra", "van", "tot", "till") for word in edges)


def _odometers(table: Table) -> Amount | None:
    return _counter(table, rf"{v.ODOMETER}|{v.DISTANCE}|km\b")


def _counter(table: Table, vocabulary: str) -> Amount | None:
    readings = [
        column
        for column in table.columns
        if says(column.heading, vocabulary)
        and not says(column.heading, v.NOT_AN_AMOUNT)
        and holds_numbers(column)
    ]
    before = [c for c in readings if says(c.heading, START, v.DEPARTURE, "before")]
    after = [c for c in readings if says(c.heading, END, v.ARRIVAL, "after") and c not in before]
    return Amount(after[0], before[0]) if before and after else None
