"""Reads a record of a house: what its roof gave and what it used, without the car."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.files import words
from controller.files.csv_input import read_table
from controller.files.numbers import holds_numbers, read_numbers
from controller.files.table import Column, Table
from controller.files.text import listed, naming
from controller.files.time_ranges import read_spans, reject_missing, times_named, when_of
from controller.habits.surplus import QuarterSeries
from controller.time import DAY_S, HOUR_S, QUARTER_S, iso
from hw.text import MIB, quoted, read_bytes

LIMIT_BYTES = 32 * MIB
LONGEST_S = 20 * 366 * DAY_S
LONGEST_ROW_S = 2 * HOUR_S
MAX_KW = 1000
WRONG_UNIT_SHARE = 0.01  # of the rows; fewer that are over MAX_KW are only left out
LEAST_PEAK_KW = 0.05
EXAMPLE = "start,pv_kw,load_kw"
ROOF = words.vocabulary("solar photovolt produ[ck] generat erzeug yield", "pv")
LOAD = words.vocabulary("consum verbrauch verbruik forbru demand", "load house")
PART = words.vocabulary("self eigen dire[ck]t export einspeis batter", "grid netz")  # of either
KW_IN = {"w": 0.001, "kw": 1.0}
KWH_IN = {"wh": 0.001, "kwh": 1.0}


@dataclass(frozen=True, eq=False)
class HouseRecord:
    surplus: QuarterSeries
    notes: list[str]


def read_house(path: Path, zone: tzinfo) -> HouseRecord:
    data = read_bytes(path, LIMIT_BYTES)
    with naming(path):
        table = read_table(data, _is_known, EXAMPLE)
        roof, load = _column(table, ROOF, "pv_kw"), _column(table, LOAD, "load_kw")
        when = when_of(table, times_named(table, words.START), times_named(table, words.END))
        starts, ends = read_spans(when, zone, consecutive=True)
        reject_missing(when, zone, np.isnan(starts))
        ends = np.where(np.isnan(ends), starts + _usual_step_s(starts), ends)
        for row in np.flatnonzero((ends <= starts) | (ends - starts > LONGEST_ROW_S)):
            when.start.reject(int(row), "must start a row that lasts two hours at most")
        hours = (ends - starts).clip(1) / HOUR_S
        roof_kw, load_kw = _read_kw(roof, hours), _read_kw(load, hours)
        surplus_kw = roof_kw - load_kw
        good = table.problems.are_good(roof.places) & ~np.isnan(surplus_kw)
        notes = table.problems.warnings(int(good.sum()))
        notes = [*notes, *_too_weak(roof, roof_kw), *_too_weak(load, load_kw)]
        used = (roof, load)
        if unused := [c.heading for c in table.columns if c not in used and _has_unit(c.heading)]:
            notes = [*notes, f"these columns were not used: {listed(unused)}"]
        surplus = _by_quarter(starts[good], ends[good], surplus_kw[good])
    return HouseRecord(surplus, [f"{path}: {note}" for note in notes])


def _is_known(heading: str) -> bool:
    return words.says(heading, ROOF, LOAD, words.START, words.END, words.TIME)


def _unit(text: str) -> str | None:
    found = (re.search(r"(?:^|(?<=pv)|(?<=load))(k?wh?)$|(kwh?)$", w) for w in words.words_in(text))
    return next((match[0] for match in found if match), None)


def _has_unit(heading: str) -> bool:
    return _unit(heading) is not None


def _column(table: Table, vocabulary: str, name: str) -> Column:
    named = [
        c for c in table.columns if words.says(c.heading, vocabulary) or c.key == words.key_of(name)
    ]
    found = [
        column for column in named if holds_numbers(column) and not words.says(column.heading, PART)
    ]
    if len(found) > 1:
        headings = listed(column.heading for column in found)
        raise InputError(f"any of {headings} could be {name}; keep one")
    if not found:
        raise table.lacks(f"column of numbers such as {name}")
    return found[0]


def _usual_step_s(starts: Floats) -> float:
    steps = np.diff(np.unique(starts[~np.isnan(starts)]))
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else HOUR_S


def _read_kw(column: Column, hours: Floats) -> Floats:
    unit = _unit(column.heading) or _unit(column.samples[0])
    if unit is None:
        raise InputError(f"{quoted(column.heading)} names no unit; add kW, W, kWh or Wh to it")
    factors = KW_IN if unit in KW_IN else KWH_IN
    numbers = read_numbers(column, lambda text: factors.get(text.strip().lower() or unit))
    kw = numbers if unit in KW_IN else numbers / hours
    too_high = np.flatnonzero(np.abs(kw) > MAX_KW)
    if len(too_high) > WRONG_UNIT_SHARE * len(kw):
        rows = f"{len(too_high):,} of {len(kw):,} rows"
        raise InputError(f"{quoted(column.heading)} is over {MAX_KW} kW in {rows}; check the unit")
    for row in too_high:
        column.reject(int(row), f"is over {MAX_KW} kW; check the unit")
    if np.nansum(kw.clip(-MAX_KW, MAX_KW)) < 0:
        raise InputError(f"{quoted(column.heading)} is mostly negative; give it as positive")
    return kw


def _too_weak(column: Column, kw: Floats) -> list[str]:
    peak_kw = np.nanmax(kw, initial=0)
    note = f"{quoted(column.heading)} is never above {1000 * peak_kw:.0f} W; check the unit"
    return [note] if 0 < peak_kw < LEAST_PEAK_KW else []


def _by_quarter(starts: Floats, ends: Floats, kw: Floats) -> QuarterSeries:
    if not len(starts):
        raise InputError("no row has a time and both powers")
    order = starts.argsort(kind="stable")
    starts, ends, kw = starts[order], ends[order], kw[order]
    repeats = np.flatnonzero((starts[1:] == starts[:-1]) & (kw[1:] != kw[:-1]))
    if len(repeats):
        raise InputError(f"two rows start at {iso(starts[repeats[0]])} and differ; keep one")
    if ends[-1] - starts[0] > LONGEST_S:
        raise InputError(f"it runs from {iso(starts[0])} to {iso(ends[-1])}; check the dates")
    ends = np.minimum(ends, np.append(starts[1:], np.inf))
    first = int(starts[0] // QUARTER_S)
    edges = np.arange(first, np.ceil(ends[-1] / QUARTER_S) + 1) * QUARTER_S

    def per_quarter(rate: Floats) -> Floats:
        total = np.append(0, np.cumsum(rate * (ends - starts)))
        running = np.column_stack([total[:-1], total[1:]]).ravel()
        sums: Floats = np.diff(np.interp(edges, np.column_stack([starts, ends]).ravel(), running))
        return sums

    covered_s = per_quarter(np.ones(len(kw)))
    mean_kw = np.where(covered_s > 0.5, per_quarter(kw) / covered_s.clip(0.5), np.nan)
    return QuarterSeries(first, mean_kw.round(6))
