"""Reads logs of trips and of charging sessions."""

import logging
import re
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.files.csv_input import read_table
from controller.files.table import Column, Table
from controller.files.text import naming
from controller.files.time_ranges import AT, END, MOMENT, START, find_when, read_spans
from controller.habits.history import History, Session, Trip, Uptime
from controller.habits.logs.rows import LogRow, read_amounts, read_durations, without_overlaps
from hw.text import MIB, decode, read_bytes

log = logging.getLogger(__name__)

LIMIT_BYTES = 32 * MIB
MAX_KM = 5000
MAX_KWH = 1000
KM_IN = {"km": 1, "m": 0.001} | dict.fromkeys(["mi", "mile", "miles"], 1.609344)
KWH_IN = {"kwh": 1, "wh": 0.001, "mwh": 1000}

# Patterns for the keys of headings: in lower case, without spaces, marks or brackets.
CABLE_IN = f"(start)?(plug(ged)?in|connect(ed|ion)?|eingesteckt){AT}"
CABLE_OUT = f"(end)?(plug(ged)?out|unplug(ged)?|disconnect(ed|ion)?|ausgesteckt){AT}"
PLUG_IN = f"{CABLE_IN}|(charge|charging|session){START}"
PLUG_OUT = f"{CABLE_OUT}|(charge|charging|session){END}"
ARRIVAL = f"(arrival|arrived?|ankunft|ankomst|aankomst){AT}"
DEPARTURE = f"(departure|depart(ed)?|abfahrt|afgang|avgang|vertrek){AT}"
TRIP_START = f"(trip|drive)?{START}|{DEPARTURE}"
TRIP_END = f"(trip|drive)?{END}|{ARRIVAL}"
DURATION = "((trip)?duration|(drive|driving|travel)time|dauer|fahrzeit|minutes)(in)?[a-z]{0,7}"
DISTANCE = (
    "(trip|driven)?(distance|strecke|distanz|afstand)(driven|travell?ed)?(in)?(km|mi|miles|m)?"
    "|km|kilomet(er|re)s?|miles"
)
IN_WH = "(in)?(k?wh)?"
CHARGED = f"(energy|kwh)?(charged?|added|delivered|geladene?)(energy|energie)?{IN_WH}"
USED = f"(energy|kwh)?(used|consumed|consumption|verbrauch)(energy)?{IN_WH}"
ENERGY = f"(total|el)?(energy|energie?|kwh){IN_WH}"
KNOWN = "|".join(
    [PLUG_IN, PLUG_OUT, TRIP_START, TRIP_END, MOMENT, DURATION, DISTANCE, CHARGED, USED, ENERGY]
)


def read_trip_log(path: Path, zone: ZoneInfo) -> list[Trip]:
    with naming(path):
        table = _table(path)
        if table.find(PLUG_IN):
            raise InputError("this is a log of plug-ins, not of trips; pass it as --plug-log")
        return _trips(table, zone)


def read_plug_log(path: Path, zone: ZoneInfo, charge_efficiency: float) -> list[Session]:
    with naming(path):
        table = _table(path)
        if not _is_plug_log(table, or_else=True):
            raise InputError(
                "this looks like a log of trips; pass it as --trips, "
                "or name its columns plug_in, plug_out and energy_kwh"
            )
        return _sessions(table, zone, charge_efficiency)


def read_log(path: Path, zone: ZoneInfo, charge_efficiency: float) -> History:
    """Either kind of log. Its uptime runs from its first row to its last."""
    with naming(path):
        table = _table(path)
        if _is_plug_log(table, or_else=None):
            sessions = _sessions(table, zone, charge_efficiency)
            return History(sessions=sessions, uptimes=[Uptime(sessions[0].start, sessions[-1].end)])
        trips = _trips(table, zone)
        return History(trips=trips, uptimes=[Uptime(trips[0].start, trips[-1].end)])


def _table(path: Path) -> Table:
    text = decode(read_bytes(path, LIMIT_BYTES))
    return read_table(text, KNOWN, "start,end or plug_in,plug_out,energy_kwh")


def _is_plug_log(table: Table, or_else: bool | None) -> bool:
    if table.find(PLUG_IN, CHARGED):
        return True
    if table.find(DISTANCE) or not table.find(ENERGY, USED):
        return False
    if or_else is None:
        raise InputError(
            "these may be trips or plug-ins; name the times plug_in and plug_out for plug-ins, "
            "or add a column distance_km for trips"
        )
    return or_else


def _trips(table: Table, zone: ZoneInfo) -> list[Trip]:
    distance, energy = table.find(DISTANCE), _energy(table, USED, ENERGY)
    entries = _entries(table, TRIP_START, TRIP_END, zone, distance, energy)
    return [Trip(entry.start, entry.end, entry.km, entry.kwh) for entry in entries]


def _sessions(table: Table, zone: ZoneInfo, charge_efficiency: float) -> list[Session]:
    energy = _energy(table, CHARGED, ENERGY, USED)
    if energy is None:
        log.warning("%s, so the energy used is unknown", table.lacks("energy_kwh"))
    # Charging may start later than the cable goes in, so the cable's own times come first.
    start = _first_present(table, CABLE_IN, PLUG_IN, f"{START}|{ARRIVAL}")
    end = _first_present(table, CABLE_OUT, PLUG_OUT, f"{END}|{DEPARTURE}")
    return [
        Session(
            entry.start, entry.end, None if entry.kwh is None else entry.kwh * charge_efficiency
        )
        for entry in _entries(table, start, end, zone, None, energy)
    ]


def _first_present(table: Table, *patterns: str) -> str:
    return next(filter(table.matching, patterns), patterns[0])


def _energy(table: Table, *patterns: str) -> Column | None:
    """Not a rate such as kWh/100 km, nor a percentage."""
    amounts = [c for c in table.columns if not re.search(r"[/%]|\bper\b", c.heading.lower())]
    return Table(amounts).find(*patterns)


def _entries(
    table: Table,
    start: str,
    end: str,
    zone: ZoneInfo,
    distance: Column | None,
    energy: Column | None,
) -> list[LogRow]:
    when = find_when(table, start, end)
    spans = read_spans(when, zone, consecutive=False)
    if when.end is None:
        durations = read_durations(table.require("end or duration", DURATION))
        spans = [
            (began, None if began is None or length is None else began + length)
            for (began, _), length in zip(spans, durations, strict=True)
        ]
    unknown = [None] * len(spans)
    km = read_amounts(distance, KM_IN, MAX_KM) if distance else unknown
    kwh = read_amounts(energy, KWH_IN, MAX_KWH) if energy else unknown
    return without_overlaps(when.end or when.start, spans, km, kwh)
