"""Installs the last commit as users do, outside the checkout, and runs it."""

import json
import os
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import typer

from controller.cli.output import JsonOption
from controller.service.kernel_cache import CACHE_VARIABLE
from hw.sim.broker import LOOPBACK, free_port
from trials.arm.system import aarch64_options
from trials.harness.process import running, write_config
from trials.harness.report import Report, progress

CHECKOUT = Path(__file__).resolve().parents[1]
CLONE = "clone"  # so that a commit made meanwhile changes nothing
PINS = f"{CLONE}/constraints.txt"
PYTHONS = ("3.11", "3.13")  # of Raspberry Pi OS Bookworm and Trixie


class Failed(Exception):
    pass


def call(folder: Path, *command: str | Path) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise Failed(f"{' '.join(map(str, command[:4]))}: {done.stderr[-600:]}")
    return done.stdout


def try_install(folder: Path, name: str, source: str, report: Report) -> None:
    progress(f"installing from {name}")
    folder.mkdir()
    call(folder, sys.executable, "-m", "venv", "venv")
    program = folder / "venv/bin/chargetide"
    wanted = f"chargetide[demo] @ {source}"
    call(folder.parent, program.with_name("pip"), "install", "--constraint", PINS, wanted)

    (site,) = folder.glob("venv/lib/python*/site-packages")
    tracked = call(folder.parent / CLONE, "git", "ls-files", "controller", "hw")
    missing = [file for file in tracked.splitlines() if not (site / file).exists()]
    report.none(f"{name}: files left out, such as profiles, scenarios or the page", missing)

    demo = json.loads(call(folder, program, "demo", "--days", "2", "--json"))
    report.require(f"{name}: the demo runs", demo["solves"] > 0, str(demo))
    call(folder, program, "bench", "run", "reserve")
    report.note(f"{name}: a bench scenario passes", "yes")

    port = free_port()
    config = write_config(
        folder, web={"host": LOOPBACK, "port": port}, tariff={"price_per_kwh": 0.3}
    )
    with running(config, program=program) as controller:
        controller.wait_for_plan()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{LOOPBACK}:{port}/", timeout=60) as page:
            served = b"<html" in page.read().lower()
    report.require(f"{name}: the daemon plans and serves its page", served, "it is not a page")


def try_arm(folder: Path, wheel: Path, python: str, report: Report) -> None:
    progress(f"fetching aarch64 wheels for Python {python}")
    wanted = [*aarch64_options(python), f"--dest={python}"]
    everything = f"{wheel}[apprise,demo,gpio,home-assistant,modbus,ocpp,plot]"
    call(folder, sys.executable, "-m", "pip", "download", "--constraint", PINS, *wanted, everything)
    names = [file.name for file in (folder / python).iterdir()]
    report.note(f"Python {python}: aarch64 wheels", sum("aarch64" in name for name in names))
    report.note(f"Python {python}: pure wheels", sum(name.endswith("-any.whl") for name in names))
    pins = (folder / PINS).read_text().lower().replace("-", "_").splitlines()
    fetched = ("==".join(name.lower().split("-")[:2]) for name in names if name != wheel.name)
    report.none(f"Python {python}: not pinned", [pin for pin in fetched if pin not in pins])


def main(as_json: JsonOption = False) -> None:
    """Install from a wheel and from a git URL, and look for ARM wheels. It needs the network."""
    report = Report()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        call(folder, "git", "clone", CHECKOUT, CLONE)
        repository = f"git+file://localhost{folder / CLONE}"
        os.environ.pop("PYTHONPATH", None)
        os.environ[CACHE_VARIABLE] = str(folder / "cache")
        try:
            call(folder, sys.executable, "-m", "pip", "wheel", "--no-deps", repository)
            (wheel,) = folder.glob("*.whl")
            report.note("size of the wheel, MB", wheel.stat().st_size / 1e6)
            for python in PYTHONS:
                try_arm(folder, wheel, python, report)
            try_install(folder / "wheel", "a wheel", wheel.as_uri(), report)
            try_install(folder / "git", "a git URL", repository, report)
        except (Failed, OSError, RuntimeError) as error:
            report.require("every step ran", False, str(error))
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
