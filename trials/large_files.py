"""Peak memory of the whole process on the largest files allowed, in the worst shapes.

All files are synthetic. Run it with `python -m trials.large_files [NAME...]`.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import JsonOption
from controller.files.json_input import MAX_VALUES
from controller.files.table import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from controller.prices.providers.entsoe_xml import MAX_TAGS
from controller.prices.reading import LIMIT_BYTES
from controller.time import DAY_S, QUARTER_S, iso
from trials.harness.report import Report, progress

MAX_MEMORY_MB = 250
FIRST = 1_262_304_000  # 2010
ROWS = MAX_ROWS - 2
WIDEST = "\U0001f697"  # one such character makes Python store a whole text at four bytes each
LONG_ENTRY = f'"{WIDEST}{{s}}{"k" * 320}":"{WIDEST}{"v" * 320}",'
CONFIG = """
timezone = "Europe/Berlin"
[prices]
unit = "EUR/MWh"
[[tariff.band]]
hours = "06:00-22:00"
extra_per_kwh = 0.1
"""
PRICES, PLUG_LOG, TRIPS = ("prices",), ("log", "--plug-log"), ("log", "--trips")
# What `fit` and `backtest` call, which keeps an object for each row.
AS_HISTORY = (
    "import sys, pathlib, zoneinfo, controller.cli.commands.fit, controller.config;"
    "from controller.habits.logs.reading import read_log;"
    "read_log(pathlib.Path(sys.argv[1]), zoneinfo.ZoneInfo('Europe/Berlin'), 0.9)"
)


@dataclass(frozen=True)
class LargeFile:
    command: tuple[str, ...]  # empty for AS_HISTORY
    text: Callable[[], Iterable[str]]
    refusal: str | None = None  # what the message must say, if it is to be refused
    encoding: str = "utf-8"
    flags: tuple[str, ...] = ("--json",)


def _lines(header: str, row: str, count: int = ROWS) -> Iterator[str]:
    yield header
    for number in range(count):
        start = FIRST + number * QUARTER_S
        yield row.format(
            n=number % 90 + 1, odd=number % 2, s=start, a=iso(start), b=iso(start + QUARTER_S)
        )


def _tiny_cells(header: str, row: str, columns: int) -> Iterator[str]:
    more = columns - header.count(",") - 1
    names = "".join(f",x{number}" for number in range(more))
    rows = min(ROWS, MAX_CELLS // columns - 1, LIMIT_BYTES // (3 * more + 25))
    return _lines(f"{header}{names}\n", f"{row}{',ab' * more}\n", rows)


def _json(opening: str, entry: str, closing: str, count: int = ROWS) -> Iterator[str]:
    return chain(_lines(opening, entry + ",", count), ["null", closing])


def _xml(periods: Iterable[str]) -> Iterator[str]:
    return chain(
        [
            "<Publication_MarketDocument><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
            "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType>"
        ],
        periods,
        ["</TimeSeries></Publication_MarketDocument>"],
    )


def _period(start: int, end: int, positions: Iterable[int]) -> Iterator[str]:
    interval = f"<timeInterval><start>{iso(start)}</start><end>{iso(end)}</end></timeInterval>"
    yield f"<Period>{interval}<resolution>PT15M</resolution>"
    for at in positions:
        yield f"<Point><position>{at}</position><price.amount>{at % 90}</price.amount></Point>"
    yield "</Period>"


def _short_periods() -> Iterator[str]:
    for start in range(FIRST, FIRST + (MAX_TAGS // 16 - 1) * 2 * 3600, 2 * 3600):
        yield from _period(start, start + 2 * 3600, [1])


def _trips() -> Iterator[str]:
    return _lines(f"start,end,km,kwh,{WIDEST}\n", "{a},{b},{n}.5,{n}.25,x\n")


FILES = {
    "log-rows": LargeFile(TRIPS, _trips),
    "log-rows-as-history": LargeFile((), _trips),
    "log-tiny-cells": LargeFile(PLUG_LOG, lambda: _tiny_cells("plug_in,duration_s", "{s},60", 19)),
    "log-200-columns": LargeFile(
        PLUG_LOG, lambda: _tiny_cells("plug_in,duration_s", "{s},60", MAX_COLUMNS)
    ),
    "log-all-rows-bad": LargeFile(
        TRIPS, lambda: _lines("start,end,km\n", "{b},{a},{n}\n"), "rows are bad"
    ),
    "log-6000-cells-a-row": LargeFile(
        TRIPS, lambda: chain(["start,end\n"], repeat("ab," * 6000 + "\n", 1800)), "limit of"
    ),
    "log-one-row-of-line-breaks": LargeFile(
        TRIPS, lambda: chain(["start,end\n"], repeat('"a\n",' + "ab," * 20, ROWS)), "not closed"
    ),
    "csv-rows": LargeFile(
        PRICES, lambda: _lines(f"start,end,price,{WIDEST}\n", "{a},{b},{n}.5,x\n")
    ),
    "csv-code-page-as-table": LargeFile(
        PRICES,
        lambda: _lines("start;price;note\n", "{s};{n},5;" + "€" * 49 + "\n"),
        encoding="cp1252",
        flags=(),
    ),
    "csv-tiny-cells": LargeFile(PRICES, lambda: _tiny_cells("start,price", "{s},{n}", 19)),
    "csv-two-auctions": LargeFile(
        PRICES, lambda: _lines("MTU,Sequence,Day-ahead Price\n", "{a} - {b},{odd},{n}.5\n")
    ),
    "json-long-keys": LargeFile(
        PRICES,
        lambda: chain(_lines("{", LONG_ENTRY, 49_000), '"a":0}'),
        "no list of prices",
    ),
    "json-rows": LargeFile(
        PRICES,
        lambda: _json(
            f'{{"a":"{WIDEST}","data":{{"slots":[',
            '{{"start":"{a}","price":{n}.5,"a":"b"}}',
            "]}}",
        ),
    ),
    "json-side-by-side": LargeFile(
        PRICES,
        lambda: chain(_json('{"unix_seconds":[', "{s}", "],"), _json('"price":[', "{n}.5", "]}")),
    ),
    "json-tiny-values": LargeFile(
        PRICES, lambda: chain("[", repeat("{},", MAX_VALUES // 2 - 2), "0]"), "limit of"
    ),
    "json-keys": LargeFile(
        PRICES,
        lambda: chain("{", (f'"{n:x}":0,' for n in range(MAX_VALUES - 2)), '"":0}'),
        "limit of",
    ),
    "json-one-text": LargeFile(
        PRICES, lambda: chain(f'["{WIDEST}', repeat("a" * 1000, 33_000), '"]'), "limit of"
    ),
    "xml-points": LargeFile(
        PRICES,
        lambda: _xml(
            _period(FIRST, FIRST + ROWS * QUARTER_S, range(1, 3 * (MAX_TAGS // 6 - 9), 3))
        ),
    ),
    "xml-periods": LargeFile(PRICES, lambda: _xml(_short_periods())),
    "xml-one-point-13-years": LargeFile(
        PRICES, lambda: _xml(_period(FIRST, FIRST + 13 * 365 * DAY_S, [1]))
    ),
    "xml-one-attribute": LargeFile(
        PRICES, lambda: chain(f'<a b="{WIDEST}', repeat("a" * 1000, 33_000), '"/>'), "limit of"
    ),
    "too-large": LargeFile(PRICES, lambda: repeat("a" * 1000, 40_000), "limit of 32 MiB"),
}


def measure(name: str, folder: Path, report: Report) -> None:
    file, path, config = FILES[name], folder / "input", folder / "config.toml"
    config.write_text(CONFIG)
    with path.open("w", encoding=file.encoding) as stream:
        stream.writelines(file.text())
    program = Path(sys.executable).with_name("chargetide")
    command = [program, *file.command, path, "--config", config, *file.flags]
    if not file.command:
        command = [sys.executable, "-c", AS_HISTORY, path]
    with (folder / "errors").open("w+") as errors:
        process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.DEVNULL, stderr=errors
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        errors.seek(0)
        message = errors.read(2000)
    size_mb, cpu_s = path.stat().st_size / 1e6, usage.ru_utime + usage.ru_stime
    progress(f"{name}: {size_mb:.1f} MB in {cpu_s:.0f} s of CPU")
    report.below(f"{name}, MB", round(usage.ru_maxrss * 1024 / 1e6), MAX_MEMORY_MB)
    if file.refusal:
        refused = process.returncode == 2 and file.refusal in message
        report.require(f"{name} is refused", refused, message or "it was read")
    else:
        report.require(f"{name} is read", process.returncode == 0, message)


def main(
    names: Annotated[list[str] | None, typer.Argument(help="Default: all.")] = None,
    as_json: JsonOption = False,
) -> None:
    if unknown := set(names or ()) - FILES.keys():
        raise typer.BadParameter(f"{', '.join(unknown)} is none of {', '.join(FILES)}")
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        for name in names or FILES:
            measure(name, Path(folder), report)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
