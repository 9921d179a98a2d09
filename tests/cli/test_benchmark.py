import json
from datetime import datetime

import pytest

from controller.benchmark.hourly import HourlyWork
from tests.support.cli import chargetide


def test_the_hourly_work_gives_a_plan_that_charges_at_night_on_the_new_prices():
    slots = json.loads(HourlyWork().run()[0])["slots"]
    assert (slots[0]["start"][:16], slots[-1]["end"][:16]) == (
        "2026-01-12T18:00",
        "2026-01-14T18:00",
    )
    first = next(slot for slot in slots if slot["kw"] > 0)
    assert datetime.fromisoformat(first["start"]).hour < 6
    assert not first["estimated"]


def test_the_report_keeps_its_keys_and_adds_the_hourly_work():
    report = chargetide("benchmark", "--rounds", 1, "--json").json
    assert report.keys() == {"paper_ms", "numpy_ms", "ratio", "load_ms", "cases", "hourly"}
    hourly = report["hourly"]
    assert hourly["ms"] == pytest.approx(
        hourly["prices_ms"] + hourly["plan_ms"] + hourly["payload_ms"]
    )
