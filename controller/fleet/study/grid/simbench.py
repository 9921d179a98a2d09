"""Reads a low-voltage feeder from CSV files in SimBench's format.

The `simbench` package serves only as the source of those files. Its own loader takes 670 MB.
"""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from controller.arrays import Floats
from controller.errors import InputError
from controller.local_time import DAY_QUARTERS
from hw.text import MIB, decode, quoted, read_bytes

SUBNETS = {
    "rural1": "LV1.101",
    "rural2": "LV2.101",
    "rural3": "LV3.101",
    "semiurb4": "LV4.101",
    "semiurb5": "LV5.201",
    "urban6": "LV6.201",
}
PACKAGED = "networks/1-complete_data-mixed-all-0-sw"
LIMIT_BYTES = 128 * MIB
MOST_NODES = 2000
KILO = 1000


@dataclass(frozen=True)
class FeederLine:
    nodes: tuple[int, int]
    ohms: complex
    siemens: float  # to earth
    amps: float


@dataclass(frozen=True)
class FeederTransformer:
    nodes: tuple[int, int]  # high and low voltage
    volts: tuple[float, float]  # rated, at its tap
    kva: float
    short_circuit_share: float
    copper_kw: float
    iron_kw: float
    no_load_share: float


@dataclass(frozen=True, eq=False)
class Feeder:
    name: str
    node_volts: list[float]
    source_pu: float
    lowest_pu: float  # that is allowed
    lines: list[FeederLine]
    transformer: FeederTransformer
    home_nodes: list[int]  # one for each home
    days: list[date]
    load_nodes: list[int]
    load_kva: np.ndarray[tuple[int, ...], np.dtype[np.complex64]]  # (days, 96, load nodes), net


@dataclass(frozen=True)
class _Row:
    path: Path
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        if self.cells.get(column) is None:
            raise InputError(f"{self.path}: a row has no {column}")
        return self.cells[column].strip()

    def number(self, column: str, positive: bool = False) -> float:
        try:
            value = float(self[column])
        except ValueError:
            value = math.nan
        if not (0 if positive else -1e9) < value < 1e9:
            wanted = "a positive number" if positive else "a number"
            raise InputError(f"{self.path}: {column} {quoted(self[column])} is not {wanted}")
        return value

    def look_up(self, column: str, among: "dict[str, _Row]") -> "_Row":
        if self[column] not in among:
            raise InputError(f"{self.path}: {column} {quoted(self[column])} is not defined")
        return among[self[column]]


def read_feeder(wanted: str) -> Feeder:
    """One of SimBench's six by name or code, or a folder that holds a single feeder."""
    name = re.sub(r"^1-LV-(\w+)--0-(no_)?sw$", r"\1", wanted)
    if name in SUBNETS and not (Path(wanted) / "Node.csv").is_file():
        package = find_spec("simbench")
        if package is None or package.origin is None:
            raise InputError(f"{wanted} is SimBench's; install chargetide with its `grid` extra")
        return _read(f"SimBench {name}", Path(package.origin).parent / PACKAGED, SUBNETS[name])
    if not Path(wanted).is_dir():
        raise InputError(f"--feeder {wanted}: give a folder, or one of {', '.join(SUBNETS)}")
    return _read(Path(wanted).resolve().name, Path(wanted), None)


def _read(name: str, folder: Path, subnet: str | None) -> Feeder:
    def rows(table: str, optional: bool = False) -> list[_Row]:
        path = folder / f"{table}.csv"
        found = [] if optional and not path.exists() else _rows(path)
        return [row for row in found if subnet is None or row["subnet"] == subnet]

    def by_id(table: str) -> dict[str, _Row]:
        return {row["id"]: row for row in _rows(folder / f"{table}.csv")}

    nodes, transformers, lines = by_id("Node"), rows("Transformer"), rows("Line")
    if len(transformers) != 1:
        raise InputError(f"{folder}: a feeder has one transformer, not {len(transformers)}")
    switches = [row for row in rows("Switch", optional=True) if row.number("cond")]
    ends = [_ends(row, nodes) for row in (*switches, *lines)]
    ends.append(_ends(transformers[0], nodes, "nodeHV", "nodeLV"))
    joined = _groups(ends, ends[: len(switches)])  # a closed switch makes two nodes one
    island = _groups(ends, ends)
    index = _numbered({n: group for n, group in joined.items() if island[n] == island[ends[-1][0]]})
    if max(index.values()) >= MOST_NODES:
        raise InputError(f"{folder}: a feeder may have {MOST_NODES} nodes at most")

    def node_of(row: _Row) -> int:
        if row["node"] not in index:
            raise InputError(f"{row.path}: {quoted(row['id'])} is not joined to the transformer")
        return index[row["node"]]

    high, low = (index[node] for node in ends[-1])
    volts = {number: KILO * nodes[node].number("vmR", True) for node, number in index.items()}
    sources = [
        nodes[n] for n in index if index[n] == high and nodes[n]["vmSetp"] not in ("", "NULL")
    ]
    line_types, loads, roofs = by_id("LineType"), rows("Load"), rows("RES", optional=True)
    if not loads:
        raise InputError(f"{folder}: the feeder has no loads")
    homes = [row for row in loads if row["profile"].startswith("H0")] or loads
    load_nodes = sorted({node_of(row) for row in (*loads, *roofs)})
    days, load_kva = _net_load(
        folder, loads, roofs, [load_nodes.index(node_of(r)) for r in (*loads, *roofs)]
    )
    return Feeder(
        name=name,
        node_volts=[volts[number] for number in range(len(volts))],
        source_pu=sources[0].number("vmSetp", True) if sources else 1.0,
        lowest_pu=nodes[ends[-1][1]].number("vmMin", True),
        lines=[
            _line(row, row.look_up("type", line_types), index[a], index[b])
            for row, (a, b) in zip(lines, ends[len(switches) : -1], strict=True)
            if a in index and index[a] != index[b]
        ],
        transformer=_transformer(transformers[0], by_id("TransformerType"), high, low),
        home_nodes=[node_of(row) for row in homes],
        days=days,
        load_nodes=load_nodes,
        load_kva=load_kva,
    )


def _table(path: Path) -> Iterator[list[str]]:
    text = decode(read_bytes(path, LIMIT_BYTES))
    try:
        yield from (row for row in csv.reader(io.StringIO(text, None), delimiter=";") if any(row))
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None


def _rows(path: Path) -> list[_Row]:
    table = _table(path)
    columns = [column.strip() for column in next(table, [])]
    if "id" not in columns:
        raise InputError(f"{path}: the first line must name the columns, with ; between them")
    return [_Row(path, dict(zip(columns, row, strict=False))) for row in table]


def _ends(
    row: _Row, nodes: dict[str, _Row], one: str = "nodeA", other: str = "nodeB"
) -> tuple[str, str]:
    return row.look_up(one, nodes)["id"], row.look_up(other, nodes)["id"]


def _groups(ends: list[tuple[str, str]], links: list[tuple[str, str]]) -> dict[str, int]:
    """The same number for all the nodes among `ends` that these links join."""
    number = {name: n for n, name in enumerate(sorted({name for pair in ends for name in pair}))}
    pairs = np.array([(number[a], number[b]) for a, b in links], int).reshape(-1, 2)
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(number), len(number)))
    return dict(zip(number, connected_components(graph, directed=False)[1].tolist(), strict=True))


def _numbered(groups: dict[str, int]) -> dict[str, int]:
    number = {group: n for n, group in enumerate(sorted(set(groups.values())))}
    return {name: number[group] for name, group in groups.items()}


def _line(row: _Row, kind: _Row, one: int, other: int) -> FeederLine:
    km = row.number("length", True)
    return FeederLine(
        (one, other),
        km * complex(kind.number("r", True), kind.number("x")),
        km * kind.number("b") / 1e6,
        kind.number("iMax", True),
    )


def _transformer(row: _Row, kinds: dict[str, _Row], high: int, low: int) -> FeederTransformer:
    kind = row.look_up("type", kinds)
    high_volts, low_volts = KILO * kind.number("vmHV", True), KILO * kind.number("vmLV", True)
    tap = 1 + (row.number("tappos") - kind.number("tapNeutr")) * kind.number("dVm") / 100
    on_high = kind["tapside"] == "HV"
    return FeederTransformer(
        (high, low),
        (high_volts * tap, low_volts) if on_high else (high_volts, low_volts * tap),
        KILO * kind.number("sR", True),
        kind.number("vmImp", True) / 100,
        kind.number("pCu"),
        kind.number("pFe"),
        kind.number("iNoLoad") / 100,
    )


def _net_load(
    folder: Path, loads: list[_Row], roofs: list[_Row], places: list[int]
) -> tuple[list[date], np.ndarray[tuple[int, ...], np.dtype[np.complex64]]]:
    """Loads less generation. `places` has the column of each load, then of each generator."""
    wanted = {f"{row['profile']}_{part}" for row in loads for part in ("pload", "qload")}
    days, shape = _profiles(folder / "LoadProfile.csv", wanted)
    kva = np.zeros((len(days), DAY_QUARTERS, max(places) + 1), np.complex64)
    for row, place in zip(loads, places, strict=False):
        kva[..., place] += KILO * row.number("pLoad") * shape[f"{row['profile']}_pload"]
        kva[..., place] += 1j * KILO * row.number("qLoad") * shape[f"{row['profile']}_qload"]
    if roofs:
        sunny_days, shape = _profiles(folder / "RESProfile.csv", {row["profile"] for row in roofs})
        if sunny_days != days:
            raise InputError(f"{folder}: the profiles of loads and generators cover other days")
    for row, place in zip(roofs, places[len(loads) :], strict=True):
        rated = complex(row.number("pRES"), row.number("qRES"))
        kva[..., place] -= KILO * rated * shape[row["profile"]]
    return days, kva


def _profiles(path: Path, columns: set[str]) -> tuple[list[date], dict[str, Floats]]:
    """Each column by day and local quarter hour. A quarter that is missing repeats the last."""
    table, names = _table(path), sorted(columns)
    heading = [column.strip() for column in next(table, [])]
    if missing := [name for name in ("time", *names) if name not in heading]:
        raise InputError(f"{path}: there is no column {quoted(missing[0])}")
    when, places = heading.index("time"), [heading.index(name) for name in names]
    by_quarter = {}
    for row in table:
        try:
            day, month, year, hour, minute = map(int, re.split("[.: ]", row[when].strip()))
            time = datetime(year, month, day, hour, minute)  # noqa: DTZ001
            values = [float(row[place]) for place in places]
        except (ValueError, IndexError, OverflowError):
            values = [math.nan]
        if not all(abs(value) < 1e6 for value in values):
            raise InputError(
                f"{path}: the row {quoted(';'.join(row))} needs a time like 31.01.2016 18:15, "
                "and numbers like 0.25"
            )
        by_quarter[time.toordinal() * DAY_QUARTERS + 4 * hour + minute // 15] = values
    quarters = np.array(sorted(by_quarter), int)
    ordinals = np.unique(quarters // DAY_QUARTERS)
    if not 0 < len(ordinals) <= 2 * 366:
        raise InputError(f"{path}: the profiles must cover from one day to two years")
    latest = quarters.searchsorted(ordinals[:, None] * DAY_QUARTERS + range(DAY_QUARTERS), "right")
    grid = np.array([by_quarter[quarter] for quarter in quarters])[(latest - 1).clip(0)]
    days = [date.fromordinal(ordinal) for ordinal in ordinals.tolist()]
    return days, dict(zip(names, np.moveaxis(grid, -1, 0), strict=True))
