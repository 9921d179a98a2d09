"""Builds the Typer application from the files in `commands/`."""

import importlib
import inspect
import pkgutil
from collections.abc import Collection
from typing import Annotated

import typer

from controller.cli import commands
from controller.cli.shortcuts import print_version
from controller.config.folders import cache_folder


def _version(asked: bool) -> None:
    if asked:
        print_version()
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Charges your electric car in the cheapest minutes that keep it ready. No timer to set.

    Try `chargetide demo`, then `chargetide init` to set up your own car.
    """
    from controller.service.kernel_cache import prepare_cache

    prepare_cache(cache_folder())


def command_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(commands.__path__)]


def build_app(arguments: Collection[str]) -> typer.Typer:
    """Only a command that `arguments` name gets its options, as building them all takes time.

    If they begin with one, no other is imported, which keeps the daemon small.
    """
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    names, first = command_names(), next(iter(arguments), None)
    for name in [first] if first in names else names:
        command = importlib.import_module(f"{commands.__name__}.{name}").command
        if isinstance(command, typer.Typer):
            for part in command.registered_commands:
                part.short_help = _summary(part.help or inspect.getdoc(part.callback))
            group = command if name in arguments else typer.Typer()
            app.add_typer(group, name=name, short_help=_summary(command.info.help))
        else:
            function = command if name in arguments else lambda: None
            app.command(name, short_help=_summary(inspect.getdoc(command)))(function)
    return app


def _summary(help: str | None) -> str:
    """The first paragraph. A summary that is given is wrapped; one that is derived is cut off."""
    return (help or "").partition("\n\n")[0]
