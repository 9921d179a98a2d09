"""Counts what a car writes for one schedule. It needs root, for a scratch ext4 disk."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer

from controller.cli.output import JsonOption
from controller.fleet.allocation import equal_shares
from controller.fleet.coordinator.revision import QUARTERS
from controller.fleet.schedules import schedule_command
from hw.clock import ManualClock
from hw.sim.broker import Mosquitto
from trials.fleet.capped import CAP_KW_A_CAR
from trials.fleet.depot import GROUP
from trials.fleet.street import START, TOP_KW, Household
from trials.harness.card import counting_card
from trials.harness.report import Report

SCHEDULES = 20
CARS = 200


def main(as_json: JsonOption = False) -> None:
    """The schedules are of cars that take turns, which have the most steps."""
    if os.geteuid():
        sys.exit("this trial counts the writes to a loop device, so run it with sudo")
    report, clock, kw = Report(), ManualClock(START), np.full(CARS, TOP_KW)
    rows = equal_shares(kw, kw, np.full(QUARTERS, CAP_KW_A_CAR * CARS), START)
    with (
        tempfile.TemporaryDirectory() as folder,
        counting_card(Path(folder, "card")) as written,
        Mosquitto() as broker,
        Household(0, Path(folder, "card"), broker.settings, clock, 1).daemon as daemon,
    ):
        daemon.step()
        before = written()
        for serial in range(SCHEDULES):
            command = schedule_command(GROUP, serial, START, rows[serial * CARS // SCHEDULES], 0)
            answer = daemon.command("grid", command.model_dump(mode="json"))
            daemon.step()
            report.require("accepted", answer.result(0).accepted, answer.result(0).reason)
            while daemon.view.reports:
                daemon.step(0.01)
            written()  # syncs, as hours pass between real schedules
        report.note("steps in a schedule", len(command.steps))
        report.note("written for a schedule, kB", (written() - before) / SCHEDULES / 1e3)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
