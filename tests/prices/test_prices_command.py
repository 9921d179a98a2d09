import re
from pathlib import Path

import pytest

from controller.config import load_config
from tests.support.cli import chargetide
from tests.support.prices import FEEDS, LOCAL, parse

MANUAL = (Path(__file__).parents[2] / "docs" / "prices.md").read_text(encoding="utf-8")


@pytest.fixture
def prices(tmp_path):
    def run(text, *options, config=""):
        (tmp_path / "prices.csv").write_text(text)
        (tmp_path / "config.toml").write_text(f'timezone = "Europe/Copenhagen"\n{config}')
        return chargetide(
            "prices", tmp_path / "prices.csv", "-c", tmp_path / "config.toml", *options
        )

    return run


def test_json_has_the_slots_before_any_tariff(prices):
    result = prices(FEEDS["plain csv"], "--json", config="[tariff]\nfee_per_kwh = 1")
    assert result.json == {
        "slots": [
            {"start": LOCAL[0], "end": LOCAL[1], "price_per_kwh": 0.125},
            {"start": LOCAL[1], "end": LOCAL[2], "price_per_kwh": -0.004},
        ]
    }
    assert result.err == ""


def test_the_table_shows_what_the_driver_pays_and_earns(prices):
    config = "[battery]\ndischarge_kw = 4\n[tariff]\nvat_percent = 20\nwear_per_kwh = 0.025"
    shown = prices(FEEDS["plain csv"], config=config).out
    assert re.search(r"Tue 2026-01-13 00:00 CET +01:00 +0.1250 +0.1500 +0.1000", shown)


def test_warnings_of_scale_and_gaps_go_to_standard_error(prices):
    rows = [f"2026-01-13T0{hour}:00+01:00,85" for hour in (0, 1, 3)]
    result = prices("\n".join(["start,price_eur_per_kwh", *rows]), "--json")
    assert len(result.json["slots"]) == 3
    assert "1000 times too high" in result.err
    assert "no price from 2026-01-13T02:00:00+01:00 to 2026-01-13T03:00:00+01:00" in result.err


@pytest.mark.parametrize(
    ("text", "cause"), [("[]", "not one price"), (FEEDS["smard"], "'BE', 'DK1'")]
)
def test_a_bad_file_gives_one_message_that_names_it(prices, text, cause):
    result = prices(text, "--json")
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert "prices.csv" in result.err and cause in result.err


def examples(language):
    return re.findall(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.parametrize("example", examples("json") + examples("csv"))
def test_the_manuals_feeds_are_read(example):
    assert parse(example)[0][2] == 0.0854


@pytest.mark.parametrize("example", examples("toml"))
def test_the_manuals_tariffs_load_and_say_truly_whether_they_need_a_feed(example, tmp_path):
    (tmp_path / "config.toml").write_text(example, encoding="utf-8")
    tariff = load_config(tmp_path / "config.toml", needs_battery=False).tariff
    assert tariff.needs_feed == ("no feed" not in example)
