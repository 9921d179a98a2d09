"""Checks what coordination saves, and that a study's time grows no faster than its fleet."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.output import JsonOption
from trials.fleet_study.cluster import processor_s, separate_cluster
from trials.harness.report import Report

LEAST_KEPT = 0.8
MOST_GROWTH = 1.15  # of the time for each car, which allows for a busy computer

app = typer.Typer(add_completion=False, help=__doc__)


def study(plug_log: Path, prices: Path, *options: object) -> Any:
    program = Path(sys.executable).with_name("chargetide")
    command = [program, "fleet", "study", "--plug-log", plug_log, "--prices", prices, *options]
    return json.loads(subprocess.check_output([*map(str, command), "--json"]))


def note_strategies(report: Report, label: str, done: Any) -> None:
    report.note(f"{label}: cap, kW", done["cap_kw"])
    for name, figures in done["strategies"].items():
        line = "{peak_kw:.1f} kW, cost {cost:.2f}, kept {saving_kept}, {shortfalls} shortfalls"
        report.note(f"{label}: {name}", line.format(**figures))
    peak_kw = done["strategies"]["coordinated"]["peak_kw"]
    report.require(f"{label}: within the cap", peak_kw <= done["cap_kw"], f"{peak_kw} kW")


@app.command()
def saving(
    plug_log: Path,
    prices: Path,
    periods: Annotated[list[str], typer.Argument(help="First days. Each gets its own seed.")],
    cars: int = 200,
    days: int = 28,
    as_json: JsonOption = False,
) -> None:
    report = Report()
    for seed, day in enumerate(periods):
        done = study(
            plug_log, prices, "--cars", cars, "--days", days, "--from", day, "--seed", seed
        )
        note_strategies(report, day, done)
        ours, equal = done["strategies"]["coordinated"], done["strategies"]["equal_share"]
        report.require(f"{day}: keeps the saving", ours["saving_kept"] >= LEAST_KEPT, "too little")
        report.require(
            f"{day}: cheaper than equal_share", ours["cost"] < equal["cost"], "it is not"
        )
        is_safer = ours["shortfalls"] <= equal["shortfalls"]
        report.require(f"{day}: no more shortfalls", is_safer, "it has more")
    report.finish(as_json)


@app.command()
def scale(
    plug_log: Path,
    prices: Path,
    cars: Annotated[list[int], typer.Argument(help="Sizes of fleet, the smallest first.")],
    days: int = 28,
    workers: int = 2,
    as_json: JsonOption = False,
) -> None:
    report, rates = Report(), []
    with separate_cluster(workers) as cluster:

        def spent_s() -> float:
            client = resource.getrusage(resource.RUSAGE_CHILDREN)
            started = map(processor_s, [cluster.scheduler, *cluster.workers])
            return client.ru_utime + client.ru_stime + sum(started)

        for size in cars:
            before_s, began = spent_s(), time.monotonic()
            options = "--cars", size, "--days", days, "--scheduler", cluster.address
            note_strategies(report, f"{size} cars", study(plug_log, prices, *options))
            rates.append(1000 * (spent_s() - before_s) / size / days)
            report.note(f"{size} cars: minutes on the clock", (time.monotonic() - began) / 60)
            report.note(f"{size} cars: processor ms a car and day", rates[-1])
    report.below("growth of the time for each car", rates[-1] / rates[0], MOST_GROWTH)
    report.finish(as_json)


if __name__ == "__main__":
    app()
