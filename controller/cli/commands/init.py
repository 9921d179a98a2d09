import os
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.output import JsonOption, print_json
from controller.errors import InputError

# Every other parameter answers a question.
OPTIONS = ("config_file", "show", "no_input", "quiet", "force", "as_json")


def _flag(metavar: str, help: str) -> Any:
    """All are text, so that a flag and an answer at the terminal are read alike."""
    return typer.Option(metavar=metavar, help=help, show_default=False)


def command(
    context: typer.Context,
    config_file: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", envvar="CHARGETIDE_CONFIG", help="The file to write: config.toml."
        ),
    ] = None,
    place: Annotated[
        str | None, _flag("WHERE", "car or home. With it, defaults are as at a terminal.")
    ] = None,
    car: Annotated[
        str | None,
        _flag("NAME", "A profile such as nissan_leaf; obdb, home-assistant, ovms, serial or none."),
    ] = None,
    car_at: Annotated[
        str | None, _flag("WHERE", "Its serial port, OVMS topic or battery entity.")
    ] = None,
    signal_set: Annotated[str | None, _flag("FILE", "For obdb: the .json file.")] = None,
    model_year: Annotated[str | None, _flag("N", "For obdb: the car's model year.")] = None,
    car_plug: Annotated[str | None, _flag("ENTITY", "For home-assistant.")] = None,
    car_odometer: Annotated[str | None, _flag("ENTITY", "For home-assistant.")] = None,
    car_location: Annotated[str | None, _flag("ENTITY", "For home-assistant.")] = None,
    home: Annotated[str | None, _flag("LAT,LON", "Where home is, for OVMS.")] = None,
    capacity_kwh: Annotated[str | None, _flag("N", "The battery's usable size.")] = None,
    charge_kw: Annotated[str | None, _flag("N", "The most that car and charger pass.")] = None,
    charger: Annotated[
        str | None,
        _flag(
            "NAME", "ocpp, home-assistant, go-e, openevse[-wifi], quasar, ovms, relay or serial."
        ),
    ] = None,
    charger_at: Annotated[
        str | None,
        _flag("WHERE", "Its port, topic, host, GPIO number or switch; for ocpp, where to listen."),
    ] = None,
    phases: Annotated[str | None, _flag("N", "The phases that the car charges on.")] = None,
    station_id: Annotated[str | None, _flag("ID", "For ocpp: garage, if left out.")] = None,
    charger_password_file: Annotated[
        str | None, _flag("FILE", "For ocpp. If left out, a password is made.")
    ] = None,
    charger_current: Annotated[str | None, _flag("ENTITY", "For home-assistant.")] = None,
    charger_plug: Annotated[str | None, _flag("ENTITY", "For home-assistant.")] = None,
    charger_power: Annotated[str | None, _flag("ENTITY", "For home-assistant.")] = None,
    home_assistant: Annotated[str | None, _flag("URL", "Home Assistant's address.")] = None,
    home_assistant_token_file: Annotated[str | None, _flag("FILE", "Holds its token.")] = None,
    tariff: Annotated[str | None, _flag("NAME", "spot (the default), day-night or fixed.")] = None,
    timezone: Annotated[str | None, _flag("ZONE", "This computer's, if left out.")] = None,
    source: Annotated[
        str | None, _flag("NAME", "For spot: one such as energy-charts; home-assistant or mqtt.")
    ] = None,
    source_url: Annotated[str | None, _flag("URL", "A mirror of that source.")] = None,
    source_token_file: Annotated[str | None, _flag("FILE", "For entsoe and tibber.")] = None,
    price_entity: Annotated[str | None, _flag("ENTITY", "For home-assistant.")] = None,
    currency: Annotated[str | None, _flag("CODE", "The source's or EUR, if left out.")] = None,
    area: Annotated[str | None, _flag("CODE", "For spot: the bidding zone.")] = None,
    fee: Annotated[str | None, _flag("N", "For spot: fees per kWh, before VAT.")] = None,
    vat: Annotated[str | None, _flag("N", "For spot: VAT in percent.")] = None,
    price: Annotated[str | None, _flag("N", "For the others: the price per kWh.")] = None,
    night_price: Annotated[str | None, _flag("N", "For day-night: the night's price.")] = None,
    night: Annotated[str | None, _flag("HOURS", "For day-night: like 22:00-06:00.")] = None,
    meter: Annotated[
        str | None, _flag("WHERE", "The house's meter: its MQTT topic or Home Assistant sensor.")
    ] = None,
    meter_unit: Annotated[str | None, _flag("UNIT", "For a topic: W, kW or json.")] = None,
    meter_positive: Annotated[str | None, _flag("WORD", "import or export.")] = None,
    max_import_kw: Annotated[str | None, _flag("N", "With a meter: the main fuse.")] = None,
    solar_kwp: Annotated[str | None, _flag("N", "With a meter: the roof's size.")] = None,
    solar_position: Annotated[str | None, _flag("LAT,LON", "For its weather forecast.")] = None,
    solar_tilt: Annotated[str | None, _flag("N", "Degrees from flat: 30.")] = None,
    solar_azimuth: Annotated[str | None, _flag("N", "By the compass: 180.")] = None,
    broker: Annotated[str | None, _flag("HOST", "The MQTT broker.")] = None,
    broker_user: Annotated[str | None, _flag("NAME", "Your user name there.")] = None,
    broker_password_file: Annotated[str | None, _flag("FILE", "Holds its password.")] = None,
    page: Annotated[
        str | None, _flag("yes|no|HOST:PORT", "Open the page to the network, with a token.")
    ] = None,
    notify: Annotated[str | None, _flag("URL", "Where alerts go. A test is sent.")] = None,
    notify_token_file: Annotated[str | None, _flag("FILE", "Holds a token for that.")] = None,
    show: Annotated[
        bool, typer.Option("--show", help="Only show the QR code and the wallbox's settings again.")
    ] = False,
    no_input: Annotated[bool, typer.Option("--no-input", help="Ask nothing.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print no next steps.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Overwrite the file; FILE.old keeps it.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Set up your car, charger, prices and phone.

    At a terminal it asks for whatever the flags leave open. Secrets are saved in files beside the
    configuration. Car and charger can be `simulated`.

    \b
    Examples:
      chargetide init
      chargetide init --place car --car nissan_leaf --capacity-kwh 39 --charger ocpp --area DK1
      chargetide init --car simulated --capacity-kwh 60 --tariff fixed --price 0.30 --no-input
    """
    from controller.config import load_config
    from controller.config.folders import CONFIG_NAME, SERVICE_CONFIG, find_config, remember_config
    from controller.setup.init.answers import Answers
    from controller.setup.init.directions import directions
    from controller.setup.init.questions import ask_questions

    if show:
        config = load_config(config_file or find_config())
        print("\n".join(directions(config, sys.stdout.isatty())))
        return
    file = config_file or Path(CONFIG_NAME)
    _check_target(file, force)
    flags = {
        name.replace("_", "-"): text for name, text in context.params.items() if name not in OPTIONS
    }
    ask_questions(Answers(flags, sys.stdin.isatty() and not no_input), file)
    if config_file is None:
        remember_config(file)
    if as_json:
        print_json({"config": str(file)})
    if as_json or quiet:
        return
    named = "" if config_file is None else f" --config {shlex.quote(str(file))}"
    if sys.stdout.isatty():
        print("", *directions(load_config(file), at_terminal=True), sep="\n")
    print(f"Wrote {file}. Next:")
    if file == SERVICE_CONFIG:
        print("  sudo systemctl restart chargetide\n  sudo chargetide check")
        return
    if not sys.stdout.isatty():  # a script's log should hold no secret
        print(f"  chargetide init --show{named}")
    print(f"  chargetide check{named}\n  chargetide run{named}")


def _check_target(file: Path, force: bool) -> None:
    """Before the questions, so that no one answers them in vain."""
    if file.is_dir():
        raise InputError(f"{file} is a folder; name a file, such as {file / 'config.toml'}")
    if file.exists() and not file.is_file():
        raise InputError(f"{file} is not an ordinary file")
    if file.exists() and not force:
        raise InputError(f"{file} exists; name another with --config, or add --force to overwrite")
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    if not os.access(file.parent, os.W_OK):
        raise InputError(f"you may not write in {file.parent}; try with sudo")
