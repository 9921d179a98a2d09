import json
import subprocess
import sys
from pathlib import Path

import pytest

from hw.backends import BUILT_IN
from hw.sim.ovms_cars import MODELS
from hw.vehicles.obd.profile import builtin_profiles
from trials.harness.card import may_mount
from trials.year.setups import deal

mounts = pytest.mark.skipif(not may_mount(), reason="unshare may not make a mount namespace")

# It drains any car, breaks limits, shows a false alert, keeps the car awake, leaks and raises.
BROKEN_CONTROLLER = """
import os
from controller.control import core, events
from controller.control.status import view
from controller.control.reasons import Reason
from controller.control.switch import Switch

def decide(constraints, car, switch, advice, wall, mono, house):
    limited = constraints.commands.at(wall).max_kw < 1
    return Switch(constraints.levels_kw[-1 if limited else 0], Reason.WAITING)

def leak(self, event, apply=core.Core._apply, kept=[]):
    if isinstance(event, events.NewHour):
        kept.append((open(os.devnull), b"x" * 1_000_000))
        raise RuntimeError
    apply(self, event)

core.decide, core.Core._apply, view.alerts_of = decide, leak, lambda core: {"fault": "None."}
core.Core._request_work = lambda self: None

from hw.vehicles.obd import vehicle
from hw.vehicles.obd.gates import Ask
vehicle.gate_for = lambda *arguments, real=vehicle.gate_for: always_asks(real(*arguments))

def always_asks(gate):
    gate.decide = lambda now, charger: Ask.PROBE
    return gate

import typer
from trials.year import __main__, faults, world
faults.KINDS = [kind for kind in faults.KINDS if kind.name == "guest in discharge"]
world.LIMITS_A_DAY = 4
typer.run(__main__.main)
"""


def seed_of(vehicle, charger):
    return next(s for s in range(100) if (deal(s).vehicle, deal(s).charger) == (vehicle, charger))


def trial(*arguments):
    done = subprocess.run(
        [sys.executable, *map(str, arguments), "--days", "3", "--runs", "1", "--json"],
        cwd=Path(__file__).resolve().parents[2],
        capture_output=True,
        text=True,
    )
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


@pytest.mark.parametrize("first", [0, 20])
def test_twenty_seeds_cover_every_back_end_and_profile(first):
    setups = [deal(seed) for seed in range(first, first + 20)]
    assert {setup.vehicle for setup in setups} == BUILT_IN["vehicle"].keys() - {"simulated"}
    assert {setup.charger for setup in setups} == BUILT_IN["charger"].keys() - {"simulated"}
    assert {setup.model for setup in setups} == {*builtin_profiles(), *MODELS, ""}


@mounts
@pytest.mark.parametrize("pair", [("obd", "ocpp"), ("ovms", "ovms")])
def test_days_of_faults_go_by_safely(pair):
    code, report = trial("-m", "trials.year", "--seed", seed_of(*pair))
    assert (code, report["failures"]) == (0, {})
    assert report["figures"]["nights"] and report["figures"]["faults"]


@mounts
def test_each_criterion_fails_a_broken_controller():
    code, report = trial("-c", BROKEN_CONTROLLER, "--seed", seed_of("obd", "quasar"))
    assert code == 1
    assert report["failures"].keys() == {
        "unhandled errors",
        "misuses of a device",
        "short nights with no alert in time",
        "guests discharged",
        "limits broken",
        "false alerts",
        "memory growth, MB",
        "growth in file handles and threads",
    }
