"""`chargetide log`: shows how a trip log or a plug log is read."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime, tzinfo
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from controller.cli.json_rows import print_json_rows
from controller.cli.output import ConfigOption, JsonOption, print_table
from controller.errors import InputError
from controller.time import HOUR_S, iso

if TYPE_CHECKING:
    from controller.habits.logs.reading import Log

MAX_TABLE_ROWS = 40


def command(
    config_path: ConfigOption,
    plug_log: Annotated[Path | None, Option(help="A log of charging sessions at home.")] = None,
    trips: Annotated[Path | None, Option(help="A log of trips.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show how a log is read.

    Lists the column that was taken for each value, its unit, the rows, and what was left out.

    \b
    Examples:
      chargetide log --plug-log wallbox.csv --config config.toml
      chargetide log --trips trips.csv --config config.toml --json
    """
    from controller.config import load_config
    from controller.habits.logs.reading import load_log

    path = trips or plug_log
    if path is None or (trips and plug_log):
        raise InputError("give one of --trips and --plug-log")
    zone = load_config(config_path, needs_battery=False).zone
    log = load_log(path, zone, "trips" if trips else "plug-log")
    if as_json:
        print_json_rows(
            "trips" if trips else "stays",
            _records(log, zone),
            columns=[asdict(use) for use in log.used],
            unused_columns=log.unused,
            left_out_lines=log.left_out,
            warnings=log.warnings,
        )
    else:
        _print_log(log, zone)


def _records(log: "Log", zone: tzinfo) -> Iterator[dict[str, Any]]:
    for start, end, km, kwh in log:
        if log.kind == "trips":
            yield {"start": iso(start, zone), "end": iso(end, zone), "km": km, "kwh": kwh}
        else:
            yield {"plug_in": iso(start, zone), "plug_out": iso(end, zone), "grid_kwh": kwh}


def _print_log(log: "Log", zone: tzinfo) -> None:
    from controller.files.problems import ranges
    from controller.files.text import listed

    uses = ([use.meaning, repr(use.heading), use.unit] for use in log.used)
    print_table(["Value", "Column", "Unit or time zone"], uses)
    if log.unused:
        print(f"Columns not used: {listed(log.unused)}.")

    is_trips, count = log.kind == "trips", len(log.rows)

    def row(start: float, end: float, km: float | None, kwh: float | None) -> list[str]:
        times = (f"{datetime.fromtimestamp(at, zone):%a %Y-%m-%d %H:%M}" for at in (start, end))
        amounts = [(end - start) / HOUR_S, *([km] if is_trips else []), kwh]
        return [*times, *("unknown" if value is None else f"{value:.2f}" for value in amounts)]

    headings = (
        ["Start", "End", ">Hours", ">km", ">kWh"]
        if is_trips
        else ["Plugged in", "Unplugged", ">Hours", ">kWh from the grid"]
    )
    shown = islice(log, max(0, count - MAX_TABLE_ROWS), None)
    print_table(headings, (row(*entry) for entry in shown))
    if count > MAX_TABLE_ROWS:
        print(f"These are the last {MAX_TABLE_ROWS}; --json gives them all.")
    left_out = f"Lines left out: {ranges(log.left_out)}." if log.left_out else "No row was bad."
    name = "trip" if is_trips else "charging session"
    print(f"Read {count:,} {name}{'s' * (count > 1)}, shown in {zone}. {left_out}")
