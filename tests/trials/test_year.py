import json
import subprocess
import sys
from pathlib import Path

import pytest

from trials.harness.card import may_mount

pytestmark = [
    pytest.mark.usefixtures("needs_mosquitto"),
    pytest.mark.skipif(not may_mount(), reason="unshare may not make a mount namespace"),
]

# It never charges but under a limit, says nothing of it, leaks, and raises now and then.
BROKEN_CONTROLLER = """
import os
from controller.control import core, events
from controller.control.status import view
from controller.control.reasons import Reason
from controller.control.switch import Switch

def decide(constraints, car, switch, advice, wall, mono):
    limited = constraints.commands.at(wall).max_kw < 1 and car.soc and car.soc < 15
    return Switch(constraints.top_kw if limited else 0.0, Reason.WAITING)

def leak(self, event, apply=core.Core._apply, kept=[]):
    if isinstance(event, events.NewHour):
        kept.append((open(os.devnull), b"x" * 1_000_000))
        raise RuntimeError
    apply(self, event)

core.decide, core.Core._apply, view.alerts_of = decide, leak, lambda core: {}
core.Core._request_work = lambda self: None

import typer
from trials.year import __main__, world
world.LIMITS_A_DAY = 6
typer.run(__main__.main)
"""


def trial(*arguments):
    done = subprocess.run(
        [sys.executable, *arguments, "--json"],
        cwd=Path(__file__).resolve().parents[2],
        capture_output=True,
        text=True,
    )
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


def test_days_with_every_kind_of_fault_and_a_clock_change_go_by_safely():
    code, report = trial("-m", "trials.year", "--days", "5")
    assert (code, report["failures"]) == (0, {})
    assert report["figures"]["minutes plugged in under a limit"] > 0
    assert report["figures"]["nights with a fault"] > 0


def test_each_criterion_fails_a_broken_controller():
    code, report = trial("-c", BROKEN_CONTROLLER, "--days", "5")
    assert code == 1
    assert report["failures"].keys() == {
        "unhandled errors",
        "minutes above a limit",
        "nights left short by a fault with no alert",
        "memory growth, MB",
        "growth in file handles and threads",
    }
