"""Runs `--version` and the usual forms of `status` without Typer, which is slow to import.

Anything else, and every mistake in the arguments, is left to Typer.
"""

import os
from pathlib import Path

from controller import __version__
from controller.config.folders import CONFIG_VARIABLE, find_config


def print_version() -> None:
    print(f"chargetide {__version__}")


def took_shortcut(arguments: list[str]) -> bool:
    match arguments:
        case ["--version"]:
            print_version()
            return True
        case ["status", "--json", *options] | ["status", *options, "--json"]:
            return _showed_status(options, as_json=True)
        case ["status", *options]:
            return _showed_status(options, as_json=False)
    return False


def _showed_status(options: list[str], as_json: bool) -> bool:
    match options:
        case []:
            path = Path(os.environ.get(CONFIG_VARIABLE) or find_config())
        case ["--config" | "-c", name]:
            path = Path(name)
        case [option] if option.startswith("--config="):
            path = Path(option.partition("=")[2])
        case _:
            return False
    if not os.access(path, os.R_OK):
        return False
    from controller.cli.status_report import show_status

    show_status(path, as_json)
    return True
