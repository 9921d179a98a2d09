import gc
import multiprocessing
from functools import partial

import typer

from controller.cli.output import JsonOption
from controller.config.folders import cache_folder
from controller.service.kernel_cache import prepare_cache, warm_up
from trials.harness.card import own_mounts
from trials.harness.report import Report, progress
from trials.year.run import run

COLUMNS = {
    "nights": "nights",
    "warned": "short nights with an alert in time",
    "silent": "short nights with no alert in time",
    "guests": "guests",
    "discharged": "guests discharged",
    "reaction s": "longest reaction to a limit, s",
    "alerts": "true alerts",
    "false": "false alerts",
}
LARGEST = "longest", "memory", "growth"  # all other figures are added up


def combine(reports: dict[int, Report]) -> Report:
    total = Report()
    for seed, report in reports.items():
        for name, figure in report.figures.items():
            before = total.figures.get(name, 0)
            if not isinstance(figure, str) and not isinstance(before, str):
                total.note(
                    name, max(before, figure) if name.startswith(LARGEST) else before + figure
                )
        for name, cases in report.failures.items():
            total.failures.setdefault(name, []).extend(f"seed {seed}: {case}" for case in cases)
    return total


def row(seed: int, report: Report) -> str:
    cells = [f"{report.figures[name]:>{len(heading)}}" for heading, name in COLUMNS.items()]
    failed = [f"      {name}: {case}" for name, cases in report.failures.items() for case in cases]
    return "\n".join(["  ".join([f"{seed:>4}", *cells, str(report.figures["setup"])]), *failed])


def main(
    days: int = typer.Option(60, min=3, help="The length of each run."),
    runs: int = typer.Option(20, min=1),
    seed: int = typer.Option(0, min=0, help="That of the first run."),
    jobs: int = typer.Option(1, min=1, help="How many runs go on at a time."),
    as_json: JsonOption = False,
) -> None:
    """Run the daemon and its drivers through simulated months of faults."""
    own_mounts()
    prepare_cache(cache_folder())
    warm_up()
    gc.freeze()  # so that each day's collection is quick
    seeds, reports = range(seed, seed + runs), {}
    progress("  ".join(["seed", *COLUMNS, "vehicle + charger"]))
    # A process for each run, so that its memory is its own.
    with multiprocessing.get_context("fork").Pool(jobs, maxtasksperchild=1) as pool:
        for number, report in zip(seeds, pool.imap(partial(run, days), seeds), strict=True):
            reports[number] = report
            progress(row(number, report))
    combine(reports).finish(as_json)


if __name__ == "__main__":
    typer.run(main)
