"""`chargetide fleet`: for operators of many cars. Needs the `fleet` extra."""

from pathlib import Path
from typing import Annotated

import typer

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
        Path, typer.Option("--config", "-c", help="The fleet's file; see examples/fleet.toml.")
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
