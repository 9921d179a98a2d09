"""What a day of following clouds writes to the card. It plays the bench's `house-clouds`."""

import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import typer

from controller.cli.output import JsonOption
from controller.time import DAY_S
from hw.bench.runner import Bench
from hw.bench.scenario import load_scenario
from hw.bench.target import Target
from trials.footprint.__main__ import BYTES_A_LOG_LINE, MAX_WRITTEN_MB
from trials.harness.card import counting_card
from trials.harness.report import Report, progress

DAY_SPEED = 480
COMMAND = (str(Path(sys.executable).with_name("chargetide")), "run")


def main(charger: str = "go-e", as_json: JsonOption = False) -> None:
    """Ten hours of clouds and the night after them, in about three minutes."""
    if os.geteuid():
        sys.exit("this trial counts the writes to a loop device, so run it with sudo")
    name, clouds = load_scenario("house-clouds")
    # On this clock a stall of a tenth of a second looks like a charger that does not obey.
    expect = tuple(each for each in clouds.expect if not each.no_alert)
    scenario = clouds.model_copy(update={"duration": DAY_S, "charger": charger, "expect": expect})
    report, before = Report(), None
    with (
        tempfile.TemporaryDirectory() as out,
        counting_card(Path(out, "card")) as written,
        mock.patch.object(tempfile, "tempdir", f"{out}/card"),  # the bench keeps the state there
        ThreadPoolExecutor(1) as thread,
    ):
        log = Path(out, f"{name}.log")
        bench = Bench(Target(COMMAND, Path(out), DAY_SPEED), progress)
        playing = thread.submit(bench.run, name, scenario)
        while not playing.done():
            total = written()  # syncs; on the fast clock, the file system would batch hours
            if before is None and log.exists() and " kW: " in log.read_text():
                before = total  # the store has been created
            time.sleep(0.2)
        stored, lines = written() - (before or 0), log.read_text().count("\n")
    result = playing.result()
    report.require("it was played only once", not result.note, str(result.note))
    for check in result.checks:
        if check.measured:
            report.note(check.name, check.measured)
    report.none("failed checks", [f"{check.name}: {check.failure}" for check in result.failures])
    report.note("status messages in a day", len({id(sample.status) for sample in result.samples}))
    report.note("written in the state folder, MB", stored / 1e6)
    report.note("log lines", lines)
    report.below("written with logs, MB", (stored + lines * BYTES_A_LOG_LINE) / 1e6, MAX_WRITTEN_MB)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
