import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.output import JsonOption, print_json
from controller.errors import InputError


def _flag(metavar: str, help: str) -> Any:
    """All are text, so that a flag and an answer at the terminal are read alike."""
    return typer.Option(metavar=metavar, help=help, show_default=False)


def command(
    config_file: Annotated[Path, typer.Option("--config", "-c", help="The file to write.")] = Path(
        "config.toml"
    ),
    car: Annotated[
        str | None, _flag("NAME", "An OBD profile such as nissan_leaf; or ovms, serial or none.")
    ] = None,
    car_at: Annotated[str | None, _flag("WHERE", "Its serial port, or its OVMS topic.")] = None,
    home: Annotated[str | None, _flag("LAT,LON", "Where home is, for OVMS.")] = None,
    capacity_kwh: Annotated[str | None, _flag("N", "The battery's usable size.")] = None,
    charge_kw: Annotated[str | None, _flag("N", "The most that car and charger pass.")] = None,
    charger: Annotated[
        str | None, _flag("NAME", "openevse, openevse-wifi, go-e, quasar, ovms, relay or serial.")
    ] = None,
    charger_at: Annotated[
        str | None, _flag("WHERE", "Its serial port, MQTT topic, host or GPIO number.")
    ] = None,
    tariff: Annotated[str | None, _flag("NAME", "spot (the default), day-night or fixed.")] = None,
    timezone: Annotated[str | None, _flag("ZONE", "This computer's, if left out.")] = None,
    currency: Annotated[str | None, _flag("CODE", "EUR, if left out.")] = None,
    area: Annotated[str | None, _flag("CODE", "For spot: the bidding zone.")] = None,
    fee: Annotated[str | None, _flag("N", "For spot: fees per kWh, before VAT.")] = None,
    vat: Annotated[str | None, _flag("N", "For spot: VAT in percent.")] = None,
    price: Annotated[str | None, _flag("N", "For the others: the price per kWh.")] = None,
    night_price: Annotated[str | None, _flag("N", "For day-night: the night's price.")] = None,
    night: Annotated[str | None, _flag("HOURS", "For day-night: like 22:00-06:00.")] = None,
    broker: Annotated[str | None, _flag("HOST", "The MQTT broker.")] = None,
    no_input: Annotated[bool, typer.Option("--no-input", help="Ask nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a configuration for your car, charger and tariff.

    At a terminal it asks for whatever the flags leave open. Car and charger can be `simulated`.

    \b
    Examples:
      chargetide init
      chargetide init --car nissan_leaf --capacity-kwh 39 --charger openevse --area DK1
      chargetide init --car simulated --capacity-kwh 60 --tariff fixed --price 0.30 --no-input
    """
    from controller.setup.init.answers import Answers
    from controller.setup.init.questions import ask_questions

    _check_target(config_file, force)
    flags = {
        "car": car,
        "car-at": car_at,
        "home": home,
        "capacity-kwh": capacity_kwh,
        "charge-kw": charge_kw,
        "charger": charger,
        "charger-at": charger_at,
        "tariff": tariff,
        "timezone": timezone,
        "currency": currency,
        "area": area,
        "fee": fee,
        "vat": vat,
        "price": price,
        "night-price": night_price,
        "night": night,
        "broker": broker,
    }
    text = ask_questions(Answers(flags, at_terminal=sys.stdin.isatty() and not no_input))
    with config_file.open("w" if force else "x", encoding="utf-8") as stream:
        stream.write(text)
    if as_json:
        print_json({"config": str(config_file)})
    else:
        name = shlex.quote(str(config_file))
        print(f"Wrote {config_file}. Next:")
        print(f"  chargetide check --config {name}\n  chargetide run --config {name}")


def _check_target(file: Path, force: bool) -> None:
    """Before the questions, so that no one answers them in vain."""
    if file.is_dir():
        raise InputError(f"{file} is a folder; name a file, such as {file / 'config.toml'}")
    if file.exists() and not force:
        raise InputError(f"{file} exists; name another with --config, or add --force to overwrite")
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
