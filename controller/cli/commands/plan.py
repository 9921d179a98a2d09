import re
import sys
import time
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.output import ConfigOption, JsonOption, print_json, print_table
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.config import Config
    from controller.service.mqtt.payloads import PlanReport


def command(
    config_file: ConfigOption,
    soc: Annotated[float, typer.Option(help="The state of charge, in percent.")],
    prices: Annotated[
        Path | None, typer.Option(help="A price file. By default the configured or stored prices.")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="ISO 8601; local if it has no offset. Default: now."),
    ] = None,
    ready: Annotated[
        str | None,
        typer.Option(metavar="SOC@HH:MM", help="A state of charge to reach by a local time."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show when the car would charge in the next 48 hours.

    The plan assumes that it stays plugged in.

    \b
    Examples:
      chargetide plan --config config.toml --prices prices.csv --soc 40
      chargetide plan -c config.toml --prices prices.csv --soc 40 \\
          --at 2026-01-05T18:00+01:00 --ready 80@07:00
    """
    from controller.config import load_config
    from controller.service.mqtt.payloads import plan_of
    from controller.service.plan_preview import preview

    if not 0 <= soc <= 100:
        raise InputError(f"--soc must be from 0 to 100, not {soc:g}")
    config = load_config(config_file)
    wall = _instant(at, config) if at else float(int(time.time()))
    plan, warnings = preview(config, prices, soc, wall, _ready_by(ready) if ready else None)
    for warning in warnings:
        print(f"chargetide: {warning}", file=sys.stderr)
    report = plan_of(plan, config, wall)
    if as_json:
        print_json(report.model_dump(mode="json") | {"warnings": warnings})
    else:
        _print(report)


def _instant(text: str, config: "Config") -> float:
    try:
        moment = datetime.fromisoformat(text)
        if 1971 <= moment.year <= 2200:
            return (moment if moment.tzinfo else moment.replace(tzinfo=config.zone)).timestamp()
    except ValueError:
        pass
    raise InputError(f"--at must be a time like 2026-01-05T18:00+01:00, not {text!r}")


def _ready_by(text: str) -> tuple[float, str]:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)%?@((?:[01]?\d|2[0-3]):[0-5]\d)", text.replace(" ", ""))
    if not match or not 0 < float(match[1]) <= 100:
        raise InputError(f"--ready must be a percentage and a time like 80@07:00, not {text!r}")
    return float(match[1]), match[2]


def _print(report: "PlanReport") -> None:
    from controller.control.status.summary import PHRASES

    rows, with_house = [], any(slot.cost is not None for slot in report.slots)
    for reason, group in groupby(report.slots, lambda slot: slot.reason_code):
        slots = list(group)
        times = [(datetime.fromisoformat(s.start), datetime.fromisoformat(s.end)) for s in slots]
        hours = [(end - start).total_seconds() / 3600 for start, end in times]
        kwh = sum(slot.kw * length for slot, length in zip(slots, hours, strict=True))
        price = sum(s.price_per_kwh * h for s, h in zip(slots, hours, strict=True)) / sum(hours)
        mark = "*" if any(slot.estimated for slot in slots) else " "
        solar_kwh = sum((s.solar_kw or 0) * h for s, h in zip(slots, hours, strict=True))
        house = f"{solar_kwh:.1f}", f"{sum(slot.cost or 0 for slot in slots):.2f}"
        rows.append(
            (
                f"{times[0][0]:%a %H:%M}",
                f"{times[-1][1]:%a %H:%M}",
                f"{kwh / sum(hours):.1f}",
                f"{kwh:.1f}",
                f"{price:.3f}{mark}",
                *(house if with_house else ()),
                f"{slots[-1].soc:.0f}",
                "Waiting" if with_house and reason == "waiting" else PHRASES[reason],
            )
        )
    figures = (">kW", ">kWh", f">{report.currency}/kWh")
    house_figures = (">solar kWh", f">{report.currency}") if with_house else ()
    print_table(("from", "to", *figures, *house_figures, ">%", "why"), rows)
    if with_house:
        print("Solar energy is a forecast, and costs what its export would have earned.")
    if any(slot.estimated for slot in report.slots):
        print("* partly or wholly an estimate")
