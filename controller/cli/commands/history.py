from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import ConfigOption, JsonOption, print_json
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
    """Print trips, charging sessions and savings as JSON. The controller may be running."""
    from controller.service.store.history_export import export_history

    document = export_history(_state_dir(config_file))
    print_json(document.model_dump(mode="json"))


@command.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="A file that `history export` wrote.")],
    config_file: ConfigOption,
    as_json: JsonOption = False,
) -> None:
    """Add an export to the store. Stored records are kept. Stop the controller first."""
    from controller.service.store.history_export import import_history

    added = import_history(_state_dir(config_file), file)
    if as_json:
        print_json({"added": added})
    else:
        names = {
            "stays": "charging sessions",
            "watches": "uptimes",
            "house": "quarter hours of the house",
        }
        counts = (f"{count} {names.get(kind, kind)}" for kind, count in added.items())
        print(f"Added {', '.join(counts)}.")


@command.command("erase")
def erase(
    config_file: ConfigOption,
    yes: Annotated[bool, typer.Option("--yes", help="Confirm; it cannot be undone.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Erase the history, the savings and all that was learnt. Stop the controller first."""
    from controller.service.store.history_export import erase_history

    state_dir = _state_dir(config_file)
    if not yes:
        raise InputError(
            f"this erases the history in {state_dir} permanently; add --yes to confirm"
        )
    erase_history(state_dir)
    if as_json:
        print_json({"erased": True})
    else:
        print("The history is erased.")


def _state_dir(config_file: Path) -> Path:
    from controller.config import load_config

    return load_config(config_file, needs_battery=False).state_dir
