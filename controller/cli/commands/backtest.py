"""`chargetide backtest`: what a log would have cost under each policy."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from controller.backtest import options
from controller.cli.output import JsonOption, print_json, print_table
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.backtest.runner import Backtest


def command(
    config: Annotated[
        Path | None,
        Option(
            "--config",
            "-c",
            envvar="CHARGETIDE_CONFIG",
            help="The configuration. Not needed where NAME.toml lies beside NAME.csv.",
        ),
    ] = None,
    prices: Annotated[Path | None, Option(help="Past prices, in any format that is read.")] = None,
    trips: Annotated[Path | None, Option(help="A trip log, or a folder of them.")] = None,
    plug_log: Annotated[Path | None, Option(help="A plug log, or a folder of them.")] = None,
    house: Annotated[
        Path | None,
        Option(help="A house beside each log: start, pv_kw and load_kw without the car."),
    ] = None,
    since: Annotated[
        str | None,
        Option("--from", metavar="DATE", help="The first day replayed. Default: after 56 days."),
    ] = None,
    until: Annotated[
        str | None, Option("--to", metavar="DATE", help="The first day left out.")
    ] = None,
    forecast: Annotated[
        Literal["day-ahead", "perfect"],
        Option(help="Tomorrow's prices come at 13:00, or the next 48 hours are always known."),
    ] = "day-ahead",
    policy: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Only these, such as optimal,naive.")
    ] = None,
    model: options.ModelOption = None,
    caution: Annotated[
        Literal["thrifty", "balanced", "careful"] | None,
        Option(help="In place of the configured caution or penalty."),
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Only these logs of a folder: h01,h1*.")
    ] = None,
    shift_weeks: Annotated[
        int, Option(min=-2600, max=2600, help="Move the log, to meet another year's prices.")
    ] = 0,
    announced: Annotated[
        float,
        Option(min=0, max=1, metavar="CHANCE", help="A simulated driver announces long journeys."),
    ] = 0,
    sweep: Annotated[
        bool, Option("--sweep", help="Add each penalty or caution, with and without V2G.")
    ] = False,
    penalty: Annotated[
        list[str] | None,
        Option(metavar="NUMBERS", help="Sweep the paper's model over these penalties."),
    ] = None,
    trace: Annotated[Path | None, Option(help="Write the optimal policy's power as CSV.")] = None,
    report: Annotated[Path | None, Option(help="Write an HTML report with charts.")] = None,
    jobs: Annotated[int | None, Option(min=1, help="Processes. Default: one a core.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Replay a log against past prices.

    Compares chargetide with other ways of charging.

    \b
    Examples:
      chargetide backtest -c car.toml --prices prices.csv --plug-log wallbox.csv
      chargetide backtest -c car.toml --prices prices.csv --trips trips.csv --report report.html
      chargetide backtest --prices prices.csv --plug-log households/ --caution careful
    """
    # Before numpy loads: the matrices are tiny, and more threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from controller.backtest import summary, variants
    from controller.backtest.case import prepare_all
    from controller.backtest.house_file import read_house
    from controller.backtest.household import load_households
    from controller.backtest.progress import show_progress
    from controller.backtest.runner import run_backtest

    log = trips or plug_log
    if log is None or (trips and plug_log):
        raise InputError("give one of --trips and --plug-log")
    period = options.moment("--from", since), options.moment("--to", until)
    penalties = options.penalties(options.listed(penalty))
    options.check_output("--trace", trace, [config, prices, log, house])
    options.check_output("--report", report, [config, prices, log, house, trace])
    if report:
        from controller.backtest.report.page import write_report

    households = load_households(
        log, "trips" if trips else "plug-log", config, options.listed(only)
    )
    if shift_weeks:
        households = [household.shifted(shift_weeks) for household in households]
    if announced:
        households = [household.announcing(announced) for household in households]
    cases = prepare_all(households, prices, forecast, *period)
    if house:
        record = read_house(house, cases[0].config.zone)
        cases = [each.with_house(record) for each in cases]
    if model:
        cases = [each.with_settings("driver", model=model) for each in cases]
    if caution:
        cases = [
            each.with_settings("driver", caution=caution, penalty_per_hour=None) for each in cases
        ]
    chosen = variants.chosen_policies(options.listed(policy), cases)
    if trace and (len(cases) > 1 or summary.OPTIMAL not in chosen):
        raise InputError("--trace needs the optimal policy and one log; see --policy and --only")
    if sweep or penalties:
        chosen += variants.sweep(penalties, cases)

    with show_progress("Replaying") as progress:
        backtest = run_backtest(cases, chosen, jobs, progress)
    _print(backtest, as_json)
    if trace:
        summary.write_trace(backtest, trace)
    if report:
        write_report(backtest, report)


def _print(backtest: "Backtest", as_json: bool) -> None:
    from controller.backtest import summary

    for note in summary.notes(backtest):
        print(f"Note: {note}.", file=sys.stderr)
    if as_json:
        print_json(summary.document(backtest))
        return
    print(summary.headline(backtest), end="\n\n")
    for table in summary.tables(backtest):
        print_table(table.headings, table.rows, table.title)
