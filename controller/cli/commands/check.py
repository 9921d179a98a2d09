"""`chargetide check`."""

import sys
from dataclasses import asdict
from typing import Annotated

import typer

from controller.cli.output import ConfigOption, JsonOption, print_json, print_table


def command(
    config: ConfigOption,
    wait: Annotated[
        float | None,
        typer.Option(min=0.1, max=600, help="Seconds to wait for each device to speak."),
    ] = None,
    test_fallback: Annotated[
        bool,
        typer.Option(
            "--test-fallback",
            help="In place of the checks, see a real pause end by itself. Plug a car in first.",
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Try the set-up, and say what is wrong and how to fix it.

    Covers the configuration, state folder, clock, prices, broker, notifications, page, ports,
    charger, adapter, car and house. The charger is read but never switched. A running service is
    asked about the devices that it holds. Exits with 0 if all is well, 1 if a check fails, and 2
    if the configuration cannot be used.

    Example: chargetide check
    """
    from controller.config import load_config
    from controller.setup.check.all_checks import run_checks
    from controller.setup.check.fallback import check_fallback
    from hw.clock import clock_from_environment

    settings, clock = load_config(config), clock_from_environment()
    if test_fallback:
        findings = [check_fallback(settings, clock)]
    else:
        if sys.stderr.isatty():
            print("checking, which can take a minute", file=sys.stderr)
        findings = list(run_checks(settings, clock, wait))
    failures = sum(finding.status == "failed" for finding in findings)
    if as_json:
        print_json({"ok": not failures, "checks": [asdict(finding) for finding in findings]})
    else:
        rows = ((finding.name, finding.status, finding.detail) for finding in findings)
        print_table(("check", "result", "detail"), rows)
        print(f"{failures} of {len(findings)} checks failed." if failures else "No check failed.")
    if failures:
        raise typer.Exit(1)
