"""`chargetide bench`: scenarios against a running controller, and recordings of real devices."""

import shlex
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.output import JsonOption, print_json, print_table
from controller.errors import InputError

if TYPE_CHECKING:
    from hw.bench.judge import Result
    from hw.device_settings import BrokerSettings

command = typer.Typer(
    help="Test the controller against emulated devices.",
    no_args_is_help=True,
)
CableOption = Annotated[
    str | None,
    typer.Option(metavar="HERE,THERE", help="A real cable: the bench's port and the controller's."),
]
LinkOption = Annotated[Path | None, typer.Option(help="A fixed name for the controller's port.")]


class WireProtocol(StrEnum):
    ELM327 = "elm327"
    RAPI = "rapi"
    SERIAL = "serial"


@command.command("list")
def list_scenarios(as_json: JsonOption = False) -> None:
    """Show the scenarios that are shipped."""
    from hw.bench.scenario import load_scenario, shipped_scenarios

    rows = [
        {"name": name, "vehicle": s.profile or s.vehicle, "charger": s.charger, "about": s.about}
        for name, s in map(load_scenario, shipped_scenarios())
    ]
    for row in rows:
        row["vehicle"] = Path(row["vehicle"]).stem
    if as_json:
        print_json({"scenarios": rows})
    else:
        print_table(list(rows[0]), [list(row.values()) for row in rows])


@command.command()
def run(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(help="Names or .toml files. Default: all that are shipped."),
    ] = None,
    out: Annotated[Path, typer.Option(help="For junit.xml, pictures and logs.")] = Path(
        "bench-out"
    ),
    speed: Annotated[
        float | None,
        typer.Option(min=1, max=3600, help="Times real time. Default: the scenario's."),
    ] = None,
    vehicle_port: CableOption = None,
    charger_port: CableOption = None,
    broker: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="Default: a private one on loopback.")
    ] = None,
    attach: Annotated[
        bool, typer.Option("--attach", help="You start the controller, on another computer.")
    ] = False,
    controller: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="In place of `chargetide run`.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Play scenarios. The exit status is 1 if one fails or none can run.

    \b
    Examples:
      chargetide bench run grid-limit
      chargetide bench run my-night.toml --speed 30
      chargetide bench run grid-limit --attach --broker pi.local \\
          --charger-port /dev/ttyUSB0,/dev/serial0
    """
    from controller.control.reasons import ALERT_CODES, Reason
    from hw.bench.suite import play_all
    from hw.bench.target import Cable, Target
    from hw.bench.validation import Codes

    if attach and (broker is None or speed or controller):
        raise InputError("--attach needs --broker, and takes neither --speed nor --controller")
    cables = [Cable.parse(text) if text else None for text in (vehicle_port, charger_port)]
    if not attach and any(cable and cable.bench == cable.controller for cable in cables):
        raise InputError("name both ends of a cable, like /dev/ttyUSB0,/dev/ttyUSB1")
    target = Target(None if attach else _program(controller), out, speed, _broker(broker), *cables)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the controller ends too
    results = play_all(scenarios or [], target, Codes(tuple(Reason), ALERT_CODES), _say)
    outcomes = [result.outcome for result in results]
    counts = {outcome: outcomes.count(outcome) for outcome in ("passed", "failed", "skipped")}
    if as_json:
        print_json(counts | {"scenarios": list(map(_document, results))})
    else:
        _print_results(results)
        print(", ".join(f"{count} {name}" for name, count in counts.items()) + f"; see {out}/")
    if counts["failed"] or not counts["passed"]:
        raise typer.Exit(1)


@command.command()
def record(
    file: Annotated[Path, typer.Argument(help="The recording to write.")],
    port: Annotated[str, typer.Option(help="The real device.")],
    protocol: Annotated[WireProtocol, typer.Option(case_sensitive=False)],
    link: LinkOption = None,
    as_json: JsonOption = False,
) -> None:
    """Stand between the controller and a serial device, and write down what passes.

    \b
    Example:
      chargetide bench record leaf.jsonl --port /dev/ttyUSB0 --protocol elm327 --link /tmp/obd
    """
    from hw.bench import manual

    count = manual.record(port, protocol.value, file, link, _say)
    if as_json:
        print_json({"file": str(file), "bytes": count})
    else:
        print(f"recorded {count} bytes in {file}")


@command.command()
def replay(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    link: LinkOption = None,
    as_json: JsonOption = False,
) -> None:
    """Play a recorded device on a pty, in real time.

    \b
    Example:
      chargetide bench replay leaf.jsonl --link /tmp/obd
    """
    from hw.bench import manual

    played_s = round(manual.replay(file, link, _say), 1)
    if as_json:
        print_json({"file": str(file), "played_s": played_s})
    else:
        print(f"played {played_s} s of {file}")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _program(text: str | None) -> tuple[str, ...]:
    if not text:
        return sys.executable, "-c", "from controller.cli.main import main; main()", "run"
    try:
        return tuple(shlex.split(text))
    except ValueError as error:
        raise InputError(f"--controller cannot be read: {error}") from None


def _broker(address: str | None) -> "BrokerSettings | None":
    from hw.device_settings import BrokerSettings

    if address is None:
        return None
    host, _, port = address.partition(":")
    try:
        return BrokerSettings(host=host, port=int(port) if port else None)
    except ValueError:
        raise InputError(f"--broker is HOST or HOST:PORT, not {address!r}") from None


def _document(result: "Result") -> dict[str, Any]:
    return {
        "name": result.name,
        "outcome": result.outcome,
        "speed": result.speed,
        "real_s": round(result.real_s, 1),
        "note": result.skipped or result.note,
        "checks": [
            {"name": check.name, "failure": check.failure, "measured": check.measured}
            for check in result.checks
        ],
    }


def _print_results(results: list["Result"]) -> None:
    rows = []
    for result in results:
        checks = f"{len(result.checks) - len(result.failures)}/{len(result.checks)}"
        figures = checks, f"{result.speed:g}", f"{result.real_s:.0f}"
        rows.append([result.name, result.outcome, *figures, result.skipped or result.note or ""])
    print_table(["scenario", "outcome", ">checks", ">speed", ">seconds", "note"], rows)
    for result in results:
        for check in result.checks:
            if check.failure or check.measured:
                print(
                    f"{result.name}, {check.name}\n    {check.failure or f'ok: {check.measured}'}"
                )
