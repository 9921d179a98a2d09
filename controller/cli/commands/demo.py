from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import JsonOption, print_json


def command(
    prices: Annotated[
        Path | None, typer.Option(help="Real prices in place of synthetic ones.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=366, help="How many days to simulate.")] = 7,
    config_file: Annotated[
        Path | None, typer.Option("--config", "-c", help="Use your own battery and tariff.")
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Slow down, so you can follow it on the page.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Try the real controller on a simulated car.

    It is compared with charging on arrival.

    \b
    Examples:
      chargetide demo
      chargetide demo --watch
      chargetide demo --prices prices.csv --days 14
    """
    from controller.config import load_config
    from controller.demo.run import DEMO_CONFIG, run_demo

    config = load_config(config_file) if config_file else DEMO_CONFIG
    result = run_demo(config, prices, days, watch, narrate=not as_json)
    if as_json:
        print_json(result)
