"""Options and printing that the commands share."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.printing import print_json, print_table
from controller.config.folders import CONFIG_VARIABLE, find_config

__all__ = ["ConfigOption", "JsonOption", "print_json", "print_table"]

ConfigOption = Annotated[
    Path,
    typer.Option(
        "--config",
        "-c",
        envvar=CONFIG_VARIABLE,
        default_factory=find_config,
        show_default=False,
        help="The configuration file. Default: the one that init wrote.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]
