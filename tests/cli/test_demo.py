import re

from controller.demo.price_publisher import price_message
from tests.support.cli import chargetide
from tests.support.rig import night_prices


def test_the_demo_tells_of_prices_trips_charges_and_costs():
    result = chargetide("demo", "--days", 2)
    assert result.code == 0
    for word in ("synthetic", "price", "trip", "kWh at", "0 shortfalls"):
        assert word in result.out
    ours, naive = map(float, re.findall(r"^charg.* (-?\d+\.\d\d) EUR", result.out, re.MULTILINE))
    assert ours < naive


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
