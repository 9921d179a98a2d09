"""Reads logs of trips and of charging sessions."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.files.csv_input import read_table
from controller.files.numbers import holds_numbers
from controller.files.table import Column, Table
from controller.files.text import listed, naming
from controller.files.time_ranges import When, read_spans, reject_missing, zone_column
from controller.files.words import other_words, says
from controller.habits.history import History, Session, Trip, Uptime
from controller.habits.logs import columns, vocabulary
from controller.habits.logs.amounts import read_amounts, read_durations, unit_shown
from controller.habits.logs.columns import KM_IN, KWH_IN, Amount, Kind
from controller.habits.logs.rows import END, KM, START, without_overlaps
from controller.time import HOUR_S
from hw.text import MIB, quoted, read_bytes

logger = logging.getLogger(__name__)

LIMIT_BYTES = 32 * MIB
MAX_KM = 5000
MAX_KWH = 1000
# What most rows of a real log keep to
LONGEST_TRIP_S = 3 * HOUR_S
SHORTEST_SESSION_S = 0.75 * HOUR_S
SLOWEST_KMH, FASTEST_KMH = 2, 200

Entry = tuple[float, float, float | None, float | None]  # start, end, km, kWh


@dataclass(frozen=True)
class ColumnUse:
    meaning: str
    heading: str
    unit: str


@dataclass(frozen=True, eq=False)
class Log:
    """A log as it was read. The energy of a charging session is what it took from the grid."""

    kind: Kind
    rows: Floats
    used: list[ColumnUse]
    unused: list[str]  # headings
    left_out: list[int]  # lines
    warnings: list[str]

    def __iter__(self) -> Iterator[Entry]:
        for row in self.rows:
            start, end, km, kwh = row.tolist()
            yield start, end, None if math.isnan(km) else km, None if math.isnan(kwh) else kwh

    def trips(self) -> list[Trip]:
        return [Trip(*entry) for entry in self]

    def sessions(self, charge_efficiency: float) -> list[Session]:
        return [
            Session(start, end, None if kwh is None else kwh * charge_efficiency)
            for start, end, _, kwh in self
        ]


def read_trip_log(path: Path, zone: ZoneInfo) -> list[Trip]:
    return load_log(path, zone, "trips").trips()


def read_plug_log(path: Path, zone: ZoneInfo, charge_efficiency: float) -> list[Session]:
    return load_log(path, zone, "plug-log").sessions(charge_efficiency)


def read_log(
    path: Path, zone: ZoneInfo, charge_efficiency: float, kind: Kind | None = None
) -> History:
    """Its uptime runs from its first row to its last."""
    log = load_log(path, zone, kind)
    uptimes = [Uptime(float(log.rows[0, START]), float(log.rows[-1, END]))]
    if log.kind == "trips":
        return History(trips=log.trips(), uptimes=uptimes)
    return History(sessions=log.sessions(charge_efficiency), uptimes=uptimes)


def load_log(path: Path, zone: ZoneInfo, kind: Kind | None) -> Log:
    """Without a `kind`, the headings must tell it. Each warning is also logged."""
    with naming(path):
        example = "start,end or plug_in,plug_out,energy_kwh"
        log = _read(
            read_table(read_bytes(path, LIMIT_BYTES), columns.is_known, example), zone, kind
        )
    for warning in log.warnings:
        logger.warning("%s: %s", path, warning)
    return log


def _read(table: Table, zone: tzinfo, asked: Kind | None) -> Log:
    suggested = columns.kinds_suggested(table)
    kind = _kind(table, asked, suggested)
    table = _without_other_events(table, kind)
    problems = table.problems
    when = columns.find_times(table, kind)
    starts, ends, used = _read_times(table, when, zone, kind)
    rows = np.column_stack([starts, ends, *_read_amounts(table, kind, used)])
    good = problems.are_good(when.start.places)
    problems.warnings(int(good.sum()))  # refuses the file if most rows are bad
    rows = without_overlaps(rows[good], np.array(when.start.places)[good], problems.notes)
    if kind == "trips" or not suggested:
        _check_lengths(rows, kind, bool(asked or suggested), problems.notes)
    problems.notes.extend(_doubts(table, when, rows, kind))
    unused = [column.heading for column in _unused(table, used)]
    warnings = problems.warnings(int(good.sum()))
    return Log(kind, rows, used, unused, problems.left_out.tolist(), warnings)


def _unused(table: Table, used: list[ColumnUse]) -> list[Column]:
    """The heading of a use may be made of two."""
    taken = {name for use in used for name in [use.heading, *re.split(", | less ", use.heading)]}
    return [column for column in table.columns if column.heading not in {*taken, ""}]


def _kind(table: Table, asked: Kind | None, suggested: list[Kind]) -> Kind:
    if asked == "trips" and suggested == ["plug-log"]:
        raise InputError(
            "this is a log of charging sessions, not of trips; pass it as --plug-log, "
            "or name its columns start, end and distance_km"
        )
    if asked == "plug-log" and suggested == ["trips"]:
        raise InputError(
            "this looks like a log of trips; pass it as --trips, "
            "or name its columns plug_in, plug_out and energy_kwh"
        )
    if (
        not asked
        and not suggested
        and any(says(c.heading, vocabulary.ENERGY) for c in table.columns)
    ):
        raise InputError("these may be trips or plug-ins; pass the file as --trips or --plug-log")
    kind = asked or next(iter(suggested), "trips")
    if len(suggested) > 1:
        table.problems.notes.append(
            f"the headings speak of both driving and charging; it is read as --{kind}"
        )
    return kind


def _without_other_events(table: Table, kind: Kind) -> Table:
    """A logbook may list trips and charging sessions together, with a column that says which."""
    column = table.find(vocabulary.EVENT_TYPE)
    own, other = vocabulary.DRIVING, vocabulary.CHARGING
    if kind == "plug-log":
        own, other = other, own
    names = {n for n in column.distinct() if says(n, other) and not says(n, own)} if column else ()
    if column is None or not names:
        return table
    keep = [cell not in names for cell in column.cells]
    what = f"{listed(sorted(names))} under {quoted(column.heading)}"
    if not any(keep):
        raise InputError(f"every row is {what}, so this is no log for --{kind}")
    table.problems.notes.append(f"passed over the {keep.count(False):,} rows that are {what}")
    return table.where(keep)


def _read_times(
    table: Table, when: When, zone: tzinfo, kind: Kind
) -> tuple[Floats, Floats, list[ColumnUse]]:
    source, zone = columns.unmarked_zone(table) or ("", zone)
    starts, ends = read_spans(when, zone, consecutive=False)
    reject_missing(when, zone, np.isnan(starts))
    if np.isnan(starts).all():
        table.problems.warnings(0)  # refuses the file, for the reason that its starts give
    unit = f"{when.zone_or(zone)} unless the cell says otherwise"
    if source and when.zone_or(zone) is zone:
        unit = f"UTC, as {source} writes it"
    first, last = ("start", "end") if kind == "trips" else ("plug_in", "plug_out")
    used = [ColumnUse(last if when.marks_end else first, when.start.heading, unit)]
    if ending := when.end:
        used.append(ColumnUse(last, ending.heading, unit))
    else:
        ending = columns.find_duration(table, when)
        seconds, unit = read_durations(ending)
        starts, ends = (starts - seconds, starts) if when.marks_end else (starts, starts + seconds)
        used.append(ColumnUse("duration", ending.heading, unit))
    if when.zone and (zones := zone_column(table)):
        used.append(ColumnUse("time zone", zones.heading, str(when.zone)))
    for row in np.flatnonzero(np.isnan(ends - starts)):
        ending.reject(int(row), "gives no end")
    for row in np.flatnonzero(ends < starts):
        ending.reject(int(row), "is before the start of its row")
    return starts, ends, used


def _read_amounts(table: Table, kind: Kind, used: list[ColumnUse]) -> tuple[Floats, Floats]:
    """The km and the kWh of each row. Adds their columns to those `used`."""
    distance = columns.find_distance(table) if kind == "trips" else None
    energy = columns.find_energy(table, kind)
    notes = table.problems.notes
    if kind == "plug-log" and not energy:
        notes.append(f"{table.lacks('energy_kwh')}, so the energy used is unknown")
    elif not (distance or energy) and any(map(holds_numbers, _unused(table, used))):
        notes.append(f"{table.lacks('distance_km or energy_kwh')}, so both are unknown")

    def read(meaning: str, amount: Amount | None, units: dict[str, float], most: float) -> Floats:
        if amount is None:
            return np.full(len(table.columns[0].places), np.nan)
        used.append(ColumnUse(meaning, amount.heading, unit_shown(amount.column, units)))
        return read_amounts(amount, units, most)

    return read("distance", distance, KM_IN, MAX_KM), read("energy", energy, KWH_IN, MAX_KWH)


def _check_lengths(rows: Floats, kind: Kind, is_named: bool, notes: list[str]) -> None:
    """Trips are short and sessions long. `is_named` if the option or the headings gave the kind."""
    usual_s = float(np.median(rows[:, END] - rows[:, START]))
    if kind == "trips" and usual_s > LONGEST_TRIP_S:
        doubt = f"most rows last {usual_s / HOUR_S:.0f} hours or more, like charging sessions"
        if not is_named:
            raise InputError(f"{doubt}; pass the file as --plug-log or --trips")
        notes.append(f"{doubt}; if they are, pass the file as --plug-log")
    if kind == "plug-log" and usual_s < SHORTEST_SESSION_S:
        notes.append("most rows are as short as trips; if they are, pass the file as --trips")


def _doubts(table: Table, when: When, rows: Floats, kind: Kind) -> Iterator[str]:
    """What was read as it stands, but may teach the wrong habits."""
    hours = (rows[:, END] - rows[:, START]) / HOUR_S
    speeds = (rows[:, KM] / hours)[rows[:, KM] > 0]
    if len(speeds) and not SLOWEST_KMH < (kmh := np.median(speeds)) < FASTEST_KMH:
        yield f"the usual speed comes to {kmh:.3g} km/h; check the unit of the distance"
    mixed = [vocabulary.WHOSE]
    if kind == "plug-log":
        mixed.append(vocabulary.WHERE)
        if not says(when.start.heading, vocabulary.CABLE_IN, vocabulary.ARRIVAL):
            yield (
                f"{quoted(when.start.heading)} may be when charging began, not when the cable "
                "went in; if the rows end with the charging too, the car seems to leave too early"
            )
    for column in table.columns:
        is_name = says(column.heading, *mixed) and not other_words(
            column.heading, *mixed, "id|name"
        )
        if is_name and len(names := column.distinct()) > 1:
            yield (
                f"{quoted(column.heading)} has several values ({listed(names[:5])}); "
                "all rows are read as those of one car at one home"
            )
