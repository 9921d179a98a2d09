"""The processor time of the quick commands, beside that of an older checkout."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import typer

from controller.cli.output import JsonOption
from trials.harness.process import PROGRAM, running, write_config
from trials.harness.report import Report

CHECKOUT = Path(__file__).resolve().parents[1]
MIN_RATIO = 4
STATUS = ("status", "--config", "config.toml")


def cpu_ms(checkout: Path, arguments: list[str], folder: Path, exit_code: int) -> float:
    """Both checkouts use this environment's packages, and keep their bytecode in `folder`."""
    environment = os.environ | {
        "PYTHONPATH": str(checkout),
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    process = subprocess.Popen(
        [sys.executable, PROGRAM, *arguments],
        env=environment,
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != exit_code:
        sys.exit(f"{' '.join(arguments)} exited with {process.returncode} in {checkout}")
    return 1000 * (usage.ru_utime + usage.ru_stime)


def main(older: Path, rounds: int = 9, as_json: JsonOption = False) -> None:
    """Time --version, --help and status here and in the checkout OLDER, in turn."""
    if not (older / "controller/cli/main.py").is_file():
        sys.exit(f"{older} is not a checkout of chargetide")
    report, checkouts = Report(), (older.resolve(), CHECKOUT)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def compare(name: str, *arguments: str, exit_code: int = 0) -> None:
            pairs = [
                [cpu_ms(each, [*arguments], folder, exit_code) for each in checkouts]
                for _ in range(1 + rounds)
            ][1:]  # the first round fills the caches
            old_ms, new_ms = map(statistics.median, zip(*pairs, strict=True))
            figures = f"{old_ms:.0f} ms, now {new_ms:.0f} ms: {old_ms / new_ms:.1f} times as fast"
            report.note(name, figures)
            if old_ms < MIN_RATIO * new_ms:
                report.failures[name] = [f"that is less than {MIN_RATIO} times"]

        compare("--version", "--version")
        compare("--help", "--help")
        with running(write_config(folder, tariff={"price_per_kwh": 0.3})) as controller:
            controller.wait_for_plan()
            compare("status", *STATUS)
            compare("status --json", *STATUS, "--json")
        compare("status with no controller", *STATUS, exit_code=1)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
