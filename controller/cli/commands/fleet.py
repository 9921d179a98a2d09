"""`chargetide fleet`: for operators of many cars. Needs the `fleet` extra."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from controller.cli.output import JsonOption, print_json, print_table
from controller.errors import InputError

command = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Keep many cars under one cap, or study what a fleet would do to the grid.

    \b
    Examples:
      chargetide fleet run --config fleet.toml
      chargetide fleet study --plug-log households/ --prices prices.csv --cars 200 --days 28
    """,
)


@command.command("run")
def run(
    config_file: Annotated[
        Path, Option("--config", "-c", help="The fleet's file; see examples/fleet.toml.")
    ],
) -> None:
    """Keep a group of cars under a cap until stopped. SIGHUP reloads the configuration.

    \b
    Example:
      chargetide fleet run --config fleet.toml
    """
    from controller.fleet.coordinator.process import coordinate
    from controller.service.systemd import start_logging
    from hw.clock import clock_from_environment

    start_logging()
    coordinate(config_file, clock_from_environment())


@command.command("study")
def study(
    plug_log: Annotated[Path, Option(help="A folder of plug logs, or one, to fit drivers to.")],
    prices: Annotated[Path, Option(help="Past prices, in any format that is read.")],
    cars: Annotated[int, Option(min=1, max=1_000_000, help="How many drivers to draw.")] = 200,
    days: Annotated[int, Option(min=1, max=366)] = 28,
    cap_kw: Annotated[
        float | None, Option(help="For all cars. Default: the peak of charging on arrival.")
    ] = None,
    since: Annotated[
        str | None,
        Option("--from", metavar="DATE", help="The first day. Default: where the logs overlap."),
    ] = None,
    seed: Annotated[int, Option(min=0, help="Another seed draws other drivers.")] = 0,
    config: Annotated[
        Path | None, Option("--config", "-c", help="For logs with no .toml beside them.")
    ] = None,
    feeder: Annotated[
        str | None,
        Option(
            metavar="NAME", help="A SimBench feeder, such as rural2, or a folder in its format."
        ),
    ] = None,
    group_cars: Annotated[
        int, Option(min=1, help="The most cars under one coordinator; more are split into groups.")
    ] = 500,
    report: Annotated[Path | None, Option(help="Write an HTML report with charts.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler. Default: a local cluster.")
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, max=256, help="Of the local cluster. Default: one a core.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run synthetic drivers, fitted to real logs, under four strategies.

    \b
    Examples:
      chargetide fleet study --plug-log households/ --prices prices.csv --cars 200 --days 28
      chargetide fleet study --plug-log households/ --prices prices.csv --feeder rural2 \\
        --report study.html
    """
    # Before numpy loads: the matrices are small, and more threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from controller.backtest import options
    from controller.fleet.study import cluster, summary
    from controller.fleet.study.fleet import fleet_over
    from controller.fleet.study.logs import load_logs
    from controller.fleet.study.progress import show_time_left
    from controller.fleet.study.runner import run_study
    from controller.prices.reading import read_prices

    if cap_kw is not None and not 0 < cap_kw < 1e9:
        raise InputError(f"--cap-kw {cap_kw:g}: give a power above 0")
    if scheduler is not None and workers:
        raise InputError("--workers is for the local cluster; a scheduler has its own")
    first_day = options.moment("--from", since)
    options.check_output("--report", report, [plug_log, prices, config])
    if report:
        from controller.fleet.study.report import write_report
    grid = None
    if feeder is not None:
        from controller.fleet.study.grid.simbench import read_feeder

        grid = read_feeder(feeder)

    notes: list[str] = []
    logs = load_logs(plug_log, config, notes)
    series = read_prices(prices, logs[0].config.price_format)
    fleet = fleet_over(logs, series, first_day, days, seed)
    try:
        with cluster.connect(scheduler, workers) as client, show_time_left() as progress:
            execute = partial(cluster.run_tasks, client, fleet)
            done = run_study(fleet, logs, cars, group_cars, cap_kw, grid, execute, progress)
    except cluster.ClusterError as error:
        print(f"chargetide: {error}", file=sys.stderr)
        raise typer.Exit(1) from None

    notes += summary.warnings(done)
    for note in notes:
        print(f"Note: {note}.", file=sys.stderr)
    if as_json:
        print_json(summary.document(done))
    else:
        print(summary.headline(done), end="\n\n")
        for table in summary.tables(done):
            print_table(table.headings, table.rows, table.title)
    if report:
        write_report(done, notes, report)
