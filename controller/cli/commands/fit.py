"""`chargetide fit`: learns the driver's habits from a log."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from controller.backtest.options import ModelOption, check_output
from controller.cli.output import ConfigOption, JsonOption, print_json, print_table
from controller.errors import InputError


def command(
    config_path: ConfigOption,
    log: Annotated[Path | None, Argument(help="A log whose headings tell its kind.")] = None,
    trips: Annotated[Path | None, Option(help="A log of trips.")] = None,
    plug_log: Annotated[Path | None, Option(help="A log of charging sessions at home.")] = None,
    model: ModelOption = None,
    plot: Annotated[Path | None, Option(help="Draw the fit to a .png, .svg or .pdf file.")] = None,
    seed: Annotated[
        bool, Option("--seed", help="Give the log to the stopped daemon, to start from.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Learn when the car leaves from a log.

    \b
    Examples:
      chargetide fit --plug-log wallbox.csv -c car.toml --plot week.png
      chargetide fit --trips trips.csv -c car.toml --model paper --plot fit.png
      chargetide fit --plug-log wallbox.csv -c car.toml --seed
    """
    from controller.backtest import fit_summary
    from controller.config import load_config
    from controller.habits.logs.columns import Kind
    from controller.habits.logs.reading import read_log

    given: dict[Kind | None, Path | None] = {None: log, "trips": trips, "plug-log": plug_log}
    logs = [(kind, path) for kind, path in given.items() if path]
    if len(logs) != 1:
        raise InputError("name one log: chargetide fit --plug-log LOG, or --trips LOG")
    [(kind, path)] = logs
    check_output("--plot", plot, [config_path, path])
    if plot:
        from controller.backtest.report.drawing import check_picture_name

        check_picture_name(plot)
    config = load_config(config_path)
    if model:
        driver = config.driver.model_copy(update={"model": model})
        config = config.model_copy(update={"driver": driver})

    history = read_log(path, config.zone, config.battery.charge_efficiency, kind)
    habits, paper = fit_summary.learn_from(history, config)
    if plot:
        from controller.backtest.report.fit_plot import plot_fit

        plot_fit(habits, paper, plot)
    if seed:
        from controller.service.store import seed_history

        seed_history(config.state_dir, history)

    document = fit_summary.document(history, habits, paper) | {"seeded": seed}
    if as_json:
        print_json(document)
        return
    print(
        f"Learnt the {document['model']} model from {habits.departures:,} departures in "
        f"{habits.observed_days:,.0f} days.\n"
    )
    for table in fit_summary.tables(document):
        print_table(table.headings, table.rows, table.title)
    if seed:
        print(f"The log is stored in {config.state_dir}. The daemon learns from it when it starts.")
