from datetime import datetime

import pytest

from controller.demo.price_publisher import price_message
from tests.support.cli import chargetide
from tests.support.rig import night_prices


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "prices.json").write_text(price_message(night_prices(), "EUR"))

    def run(*flags, soc=50, at="2026-01-05T18:00+01:00", toml=""):
        config = tmp_path / "config.toml"
        config.write_text(
            f'timezone = "Europe/Copenhagen"\nstate_dir = "state"\n'
            f"[battery]\ncapacity_kwh = 60\n{toml}"
        )
        files = "--config", config, "--prices", tmp_path / "prices.json"
        return chargetide("plan", *files, "--soc", soc, "--at", at, *flags)

    return run


def kwh(slots):
    def hours(slot):
        start, end = (datetime.fromisoformat(slot[key]) for key in ("start", "end"))
        return (end - start).total_seconds() / 3600

    return sum(slot["kw"] * hours(slot) for slot in slots)


def test_the_plan_fills_the_battery_exactly_and_in_the_cheap_hours(plan, tmp_path):
    slots = plan("--json", soc=60, toml="max_soc = 80").json["slots"]
    assert kwh(slots) == pytest.approx(12 / 0.9, abs=0.6)
    assert max(slot["soc"] for slot in slots) <= 80
    assert {slot["price_per_kwh"] for slot in slots if slot["kw"]} == {0.02}
    assert not (tmp_path / "state").exists()


def test_the_tariff_moves_the_plan(plan):
    toml = '[[tariff.band]]\nhours = "00:00-03:00"\nextra_per_kwh = 1'
    slots = plan("--json", soc=70, toml=toml).json["slots"]
    assert {slot["start"][11:13] for slot in slots if slot["kw"]} <= {"03", "04"}


def test_ready_is_met_or_the_miss_is_named(plan):
    slots = plan("--json", "--ready", "80@23:00").json["slots"]
    assert kwh(slot for slot in slots if slot["start"] < "2026-01-05T23") >= 18 / 0.9
    result = plan("--ready", "80@19:00")
    assert "missed by about 19 %" in result.err
    assert "Charging flat out" in result.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"soc": 101}, "--soc"),
        ({"soc": "nan"}, "--soc"),
        ({"at": "tomorrow"}, "--at"),
        ({"at": "2020-01-01T00:00Z"}, "the prices run from 2026-01-04"),
        ({"toml": "capacity = 3"}, "did you mean battery.capacity_kwh"),
    ],
)
def test_bad_input_is_named(plan, arguments, cause):
    result = plan("--json", **arguments)
    assert (result.code, result.out) == (2, "")
    assert cause in result.err


@pytest.mark.parametrize("ready", ["80", "180@07:00", "80@25:00"])
def test_a_bad_ready_is_named(plan, ready):
    assert "--ready must be" in plan("--ready", ready).err
