"""Short scenarios against real processes. `chargetide bench run` plays the whole set."""

import json
import shlex
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.cli import PROGRAM
from tests.support.null_modem import null_modem

WRONG = Path(__file__).parents[1] / "support" / "wrong_controller.py"
OBD_AND_RELAY = """
about = "The way home is read over OBD, and a relay holds the car until it is told to charge."
duration = "36m"
vehicle = "obd"
profile = "nissan_leaf"
charger = "relay"
base_price = 0.2
timeline = [
    { at = "0m", do = "drive", until = "12m", km = 10 },
    { at = "12m", do = "driver", command = { type = "pause", end = "24m" } },
    { at = "24m", do = "driver", command = { type = "charge_now" } },
]
expect = [
    { from = "0m", until = "12m", that = "it follows", reason = "driving", soc_error = 1.5 },
    { from = "12m", until = "24m", that = "it rests", kw = 0, bus_silent = true },
    { from = "24m", until = "36m", that = "it charges", kw = 7.4 },
]
"""


@pytest.fixture
def bench(tmp_path):
    def run(*arguments):
        command = [PROGRAM, "bench", "run", *arguments, "--out", tmp_path, "--json"]
        return subprocess.run(command, capture_output=True, text=True, timeout=900)

    return run


def failures(done):
    scenarios = json.loads(done.stdout)["scenarios"]
    return {c["name"]: c["failure"] for s in scenarios for c in s["checks"] if c["failure"]}


def test_the_controller_passes_and_the_reports_are_written(bench, tmp_path):
    (tmp_path / "mine.toml").write_text(OBD_AND_RELAY)
    done = bench("grid-limit", tmp_path / "mine.toml")
    assert done.returncode == 0, done.stdout + done.stderr
    suites = ElementTree.parse(tmp_path / "junit.xml").getroot()
    assert [(s.get("name"), s.get("tests"), s.get("failures")) for s in suites] == [
        ("grid-limit", "6", "0"),
        ("mine", "7", "0"),
    ]
    assert (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")


def test_a_wrong_controller_fails_on_the_power_that_flows_over_a_cable(bench, tmp_path):
    wrong = shlex.join([sys.executable, str(WRONG), "always"])
    with null_modem() as ends:
        cable = ("--charger-port", ",".join(ends), "--speed", "120")
        done = bench("grid-limit", "--controller", wrong, *cable)
    assert done.returncode == 1
    assert list(failures(done)) == ["10m to 20m: the limit holds"]
    assert ends[1] in (tmp_path / "grid-limit.config.toml").read_text()
    (failure,) = ElementTree.parse(tmp_path / "junit.xml").iter("failure")
    assert "the car had 7.40 kW, not -0.15 to 0.15" in failure.get("message")


def test_a_controller_that_cannot_start_is_quoted(bench):
    done = bench(
        "grid-limit", "--controller", shlex.join([sys.executable, "-c", "exit('no luck')"])
    )
    assert done.returncode == 1
    assert "status 1: no luck" in done.stderr


def test_what_cannot_be_played_from_afar_is_skipped_and_is_no_pass(bench, broker, tmp_path):
    done = bench(
        "relay", "restart", "grid-limit", "--attach", "--broker", f"127.0.0.1:{broker.port}"
    )
    assert (done.returncode, json.loads(done.stdout)["skipped"]) == (1, 3)
    assert "it needs --charger-port" in (tmp_path / "junit.xml").read_text()
