from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import ConfigOption, JsonOption, print_json
from controller.config import load_config
from controller.errors import InputError

command = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Export, import or erase what has been recorded of the car.

    \b
    Examples:
      chargetide history export --config config.toml > history.json
      chargetide history import history.json --config config.toml
      chargetide history erase --yes --config config.toml
    """,
)


@command.command("export")
def export(config_file: ConfigOption, as_json: JsonOption = True) -> None:
    """Print trips, stays, charges and savings as JSON. The controller may be running."""
    from controller.service.store.history_export import export_history

    archive = export_history(load_config(config_file, needs_battery=False).state_dir)
    print_json(archive.model_dump(mode="json"))


@command.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="A file that `history export` wrote.")],
    config_file: ConfigOption,
    as_json: JsonOption = False,
) -> None:
    """Add an export to the store. What is already there stays. Stop the controller first."""
    from controller.service.store.history_export import import_history

    added = import_history(load_config(config_file, needs_battery=False).state_dir, file)
    if as_json:
        print_json({"added": added})
    else:
        print("Added " + ", ".join(f"{count} {kind}" for kind, count in added.items()) + ".")


@command.command("erase")
def erase(
    config_file: ConfigOption,
    yes: Annotated[bool, typer.Option("--yes", help="Confirm; it cannot be undone.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Forget the history, the habits and the savings. Stop the controller first."""
    from controller.service.store.history_export import erase_history

    state_dir = load_config(config_file, needs_battery=False).state_dir
    if not yes:
        raise InputError(f"this erases the history in {state_dir} for good; add --yes to go on")
    erase_history(state_dir)
    if as_json:
        print_json({"erased": True})
    else:
        print("The history is erased.")
