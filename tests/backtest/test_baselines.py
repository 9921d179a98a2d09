import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.replaying import (
    car,
    commutes,
    hourly,
    hours_of,
    outcome,
    plug_household,
    trip_household,
    wavy_prices,
)

# Falls from 18:00 to its low at 03:00, then rises.
VALLEY = [0.10 + 0.01 * min((hour - 3) % 24, (3 - hour) % 24) for hour in range(96)]


def evening(used_kwh, config=None, leaves=31, then_kwh=0):
    return plug_household([(8, 9, 0), (18, leaves, used_kwh), (42, 42, then_kwh)], config)


@pytest.mark.parametrize(
    ("policy", "used_kwh", "expected"),
    [
        ("naive", 6, [(18, 19.5, 4)]),
        ("night", 6, [(22, 23.5, 4)]),
        ("night", 14, [(18, 19, 4), (22, 24.5, 4)]),
        ("low_price", 6, [(25, 26.5, 4)]),
        ("low_price", 14, [(18, 19, 4), (25, 27.5, 4)]),
        ("deadline", 6, [(27, 28, 4), (28.5, 29, 4)]),
        ("deadline", 20, [(18, 19, 4), (26, 30, 4)]),
    ],
)
def test_each_rule_charges_when_its_definition_says(policy, used_kwh, expected):
    assert hours_of(outcome(policy, evening(used_kwh), hourly(VALLEY)).flows) == expected


def test_the_deadline_planner_counts_on_time_that_has_no_price_yet():
    prices = hourly([0.01 if hour == 10 else 0.2 for hour in range(96)])
    home = plug_household([(8, 8.5, 0), (9, 31, 4), (42, 42, 0)])
    assert hours_of(outcome("deadline", home, prices).flows) == [(30, 31, 4)]
    assert hours_of(outcome("deadline", home, prices, forecast="perfect").flows) == [(10, 11, 4)]


@pytest.mark.parametrize(("policy", "lowest_soc"), [("v2g_bounded", 25), ("v2g_unbounded", 0)])
def test_the_v2g_rules_sell_at_the_peak_down_to_their_bound(policy, lowest_soc):
    prices = hourly([0.5 if hour % 24 in (18, 19) else price for hour, price in enumerate(VALLEY)])
    result = outcome(policy, evening(13, car(discharge_kw=4)), prices)
    assert result.soc[:, 1].min() == pytest.approx(lowest_soc, abs=1e-6)
    assert hours_of(result.flows)[0] == (18, 18 + (35 - lowest_soc) / 20, -4)


def test_cost_is_the_bill_plus_a_refill_at_the_mean_price():
    config = car(charge_efficiency=0.8)
    score = outcome("naive", evening(3.2, config, then_kwh=8), hourly(VALLEY)).score
    assert score.cost == pytest.approx(4 * VALLEY[18] + 10 * np.mean(VALLEY[8:42]))
    assert (score.imported_kwh, score.starts) == (pytest.approx(4), 1)


def test_an_absence_beyond_the_range_is_one_shortfall_and_the_car_comes_home_empty():
    home = evening(10, leaves=19, then_kwh=17)
    for policy in ("naive", "hindsight"):
        result = outcome(policy, home, hourly(VALLEY))
        assert (result.score.shortfalls, result.score.missing_kwh) == (1, pytest.approx(3))
        assert result.soc[-1, 1] == pytest.approx(0, abs=1e-6)


def test_a_trip_uses_its_energy_or_else_its_distance_or_else_its_time():
    trips = [(8, 9, 10, 5), (12, 13, 10), (16, 16.5), (22, 22.001, 0)]
    assert hours_of(outcome("naive", trip_household(trips), hourly(VALLEY)).flows) == [
        (9, 10.25, 4),
        (13, 13.5, 4),
        (16.5, 17.5, 4),
    ]


def test_hindsight_buys_only_what_is_needed_or_cheaper_than_the_refill():
    prices = [0.1] * 96
    prices[18:31] = [0.9] * 13
    prices[20], prices[25] = 0.8, -0.1
    result = outcome("hindsight", evening(16, then_kwh=12), hourly(prices))
    assert hours_of(result.flows) == [(20, 21, 4), (25, 26, 4)]


def test_a_tariff_is_billed_to_every_policy():
    taxed = car(tariff={"fee_per_kwh": 0.1, "vat_percent": 25})
    for policy in ("naive", "night", "low_price", "deadline", "hindsight", "optimal"):
        score = outcome(policy, evening(6, taxed), hourly([0.1] * 96)).score
        assert score.cost == pytest.approx(6 * 0.25), policy


def test_exports_earn_the_export_price_less_wear():
    config = car(discharge_kw=4, tariff={"fee_per_kwh": 0.05, "wear_per_kwh": 0.02})
    prices = [0.1] * 96
    prices[19] = 0.3
    score = outcome("hindsight", evening(0, config), hourly(prices)).score
    assert score.cost == pytest.approx(4 * 0.15 - 4 * 0.28)
    assert score.exported_kwh == pytest.approx(4)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), discharge_kw=st.sampled_from([0, 4]))
def test_no_rule_that_serves_every_trip_beats_hindsight(seed, discharge_kw):
    config = car(discharge_kw=discharge_kw, max_soc=90, charge_efficiency=0.9)
    home, prices = plug_household(commutes(5, seed), config), hourly(wavy_prices(8, seed))
    best = outcome("hindsight", home, prices).score
    assert best.shortfalls == 0
    for policy in [
        "naive",
        "night",
        "low_price",
        "deadline",
        *["v2g_bounded"] * bool(discharge_kw),
    ]:
        result = outcome(policy, home, prices)
        assert result.soc[:, 1].max() <= 90 + 1e-6
        assert result.score.shortfalls or result.score.cost >= best.cost - 1e-6
