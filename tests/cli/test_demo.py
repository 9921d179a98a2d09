import re

import pytest

from controller.demo import run
from controller.demo.price_publisher import price_message
from controller.demo.terminal import comparison
from tests.support.cli import chargetide
from tests.support.rig import night_prices


def test_the_demo_tells_of_prices_trips_charges_and_costs():
    result = chargetide("demo", "--days", 2)
    assert result.code == 0
    for word in ("synthetic", "price", "trip", "kWh at", "0 shortfalls"):
        assert word in result.out
    ours, naive = map(float, re.findall(r"^charg.* (-?\d+\.\d\d) EUR", result.out, re.MULTILINE))
    assert ours < naive


def test_watching_tells_of_each_hour_as_it_passes_and_ends_sensibly_at_any_time(
    monkeypatch, capsys
):
    def interrupted(minutes):
        for _ in range(150):
            yield next(minutes)
        raise KeyboardInterrupt

    monkeypatch.setattr(run, "_slowed", interrupted)
    run.run_demo(run.DEMO_CONFIG, None, days=1, watch=True, narrate=True)
    out = capsys.readouterr().out
    assert re.findall(r"^(\d\d):00 +\d+ %", out, re.MULTILINE) == ["00", "01", "02"]
    assert re.search(r"EUR  \((\d\.\d\d EUR (less|more)|the same)\)", out)


@pytest.mark.parametrize(
    ("cost", "base", "words"),
    [
        (6, 10, "40% less"),
        (11, 10, "10% more"),
        (-0.37, 0.02, "0.39 EUR less"),
        (0.01, 0.02, "0.01 EUR less"),
        (-5, 10, "15.00 EUR less"),
        (-3, -1, "2.00 EUR less"),
        (1, 0, "1.00 EUR more"),
        (0.001, 0, "the same"),
    ],
)
def test_a_saving_is_a_percentage_only_of_a_real_bill(cost, base, words):
    assert comparison(cost, base, 0.5, "EUR") == words


def test_on_real_prices_it_beats_charging_on_arrival_with_no_shortfall(real_data):
    prices = real_data / "prices" / "dk1_15min_2025q4.csv"
    result = chargetide("demo", "--prices", prices, "--days", 14, "--json").json
    assert result["cost"] < result["naive_cost"]
    assert result["shortfalls"] == 0
    assert result["solves"] >= 14 * 23


def test_too_few_prices_are_refused(tmp_path):
    (tmp_path / "prices.json").write_text(price_message(night_prices(), "EUR"))
    result = chargetide("demo", "--prices", tmp_path / "prices.json")
    assert (result.code, "3 whole days" in result.err) == (2, True)
