"""The `chargetide` program: finds the commands and turns bad input into one message."""

import importlib
import inspect
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from controller.cli import commands
from controller.config.folders import cache_folder
from controller.errors import InputError
from controller.service.kernel_cache import prepare_cache
from hw.devices import DeviceError

BAD_INPUT = 2
FAILED = 1


def _print_version(asked: bool) -> None:
    if asked:
        print(f"chargetide {version('chargetide')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Charges your electric car in the cheapest minutes that keep it ready. No timer to set.

    Try `chargetide demo`, then `chargetide init` to set up your own car.
    """
    prepare_cache(cache_folder())


def build_app(only: str | None = None) -> typer.Typer:
    """With `only`, no other command is imported, which keeps the daemon small."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [only] if only in names else names:
        command = importlib.import_module(f"{commands.__name__}.{name}").command
        if isinstance(command, typer.Typer):
            for part in command.registered_commands:
                part.short_help = _summary(part.help or inspect.getdoc(part.callback))
            app.add_typer(command, name=name, short_help=_summary(command.info.help))
        else:
            app.command(name, short_help=_summary(inspect.getdoc(command)))(command)
    return app


def _summary(help: str | None) -> str:
    """The first paragraph. A summary that is given is wrapped; one that is derived is cut off."""
    return (help or "").partition("\n\n")[0]


def main() -> None:
    try:
        build_app(only=next(iter(sys.argv[1:]), None))(prog_name="chargetide")
    except (InputError, DeviceError, OSError) as error:
        print(f"chargetide: {error}", file=sys.stderr)
        sys.exit(FAILED if isinstance(error, DeviceError) else BAD_INPUT)
