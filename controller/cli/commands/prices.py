"""`chargetide prices`: shows how a price file is read."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.json_rows import print_json_rows
from controller.cli.output import ConfigOption, JsonOption, print_table
from controller.time import DAY_S, HOUR_S, iso

if TYPE_CHECKING:
    from controller.arrays import Floats
    from controller.config import Config
    from controller.prices.series import PriceSeries

MAX_TABLE_ROWS = 400
BATCH_S = 30 * DAY_S


def command(
    file: Annotated[Path, typer.Argument(help="Prices as JSON, CSV or XML, from any provider.")],
    config_path: ConfigOption,
    as_json: JsonOption = False,
) -> None:
    """Show how a price file is read.

    Lists its slots, with what you would pay under your tariff.

    \b
    Examples:
      chargetide prices day-ahead.csv --config config.toml
      chargetide prices tibber.json --config config.toml --json
    """
    from controller.config import load_config
    from controller.prices.reading import read_prices
    from controller.prices.scale_check import scale_warning
    from controller.prices.series import PriceSeries

    config = load_config(config_path, needs_battery=False)
    series = read_prices(file, config.price_format)
    scale = scale_warning(series, PriceSeries.of([]), config.currency)
    for warning in filter(None, [scale, _gap_warning(series, config)]):
        print(f"chargetide: warning: {warning}", file=sys.stderr)
    if as_json:
        zone = config.zone
        slots = (
            {"start": iso(start, zone), "end": iso(end, zone), "price_per_kwh": per_kwh}
            for start, end, per_kwh in series
        )
        print_json_rows("slots", slots)
    else:
        _print_slots(series, config)


def _gap_warning(series: "PriceSeries", config: "Config") -> str | None:
    gaps = (series.start[1:] > series.end[:-1]).nonzero()[0]
    if not len(gaps):
        return None
    start, end = iso(series.end[gaps[0]], config.zone), iso(series.start[gaps[0] + 1], config.zone)
    others = f", and in {len(gaps) - 1} more gaps" if len(gaps) > 1 else ""
    return f"there is no price from {start} to {end}{others}"


def _with_tariff(series: "PriceSeries", config: "Config") -> tuple["Floats", "Floats"]:
    """What each slot costs and earns. Decades at once would take too much memory."""
    import numpy as np

    paid, earned = np.empty((2, len(series)))
    for slots in np.split(
        np.arange(len(series)), np.diff(series.start // BATCH_S).nonzero()[0] + 1
    ):
        # The hour on either side counts towards an hourly mean.
        near = series.between(series.start[slots[0]] - HOUR_S, series.end[slots[-1]] + HOUR_S)
        edges = np.union1d(near.start, near.end)
        own = edges.searchsorted(series.start[slots])  # other intervals are gaps or neighbours
        buy, sell = config.tariff.apply(edges, near.mean_over(edges), config.zone)
        paid[slots], earned[slots] = buy[own], sell[own]
    return paid, earned


def _print_slots(series: "PriceSeries", config: "Config") -> None:
    zone = config.zone
    paid, earned = _with_tariff(series, config)
    columns = {">Market": series.per_kwh, ">You pay": paid}
    if config.battery.discharge_kw:
        columns[">Export earns"] = earned

    def row(slot: int) -> list[str]:
        start, end = (datetime.fromtimestamp(at[slot], zone) for at in (series.start, series.end))
        until = f"{end:%H:%M}" if (end - start).days < 1 else f"{end:%Y-%m-%d %H:%M}"
        prices = (f"{values[slot]:.4f}" for values in columns.values())
        return [f"{start:%a %Y-%m-%d %H:%M %Z}", until, *prices]

    first_shown = max(0, len(series) - MAX_TABLE_ROWS)
    rows = map(row, range(first_shown, len(series)))
    print_table(["Start", "End", *columns], rows, f"{config.currency} per kWh")
    if first_shown:
        print(f"These are the last {MAX_TABLE_ROWS}; --json gives them all.")
    print(
        f"{len(series):,} slots from {iso(series.start[0], zone)} to {iso(series.end[-1], zone)}. "
        f"You pay between {paid.min():.4f} and {paid.max():.4f}."
    )
