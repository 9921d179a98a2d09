"""What a driver sees on the first day, with only the prior."""

from dataclasses import replace

import numpy as np
import pytest

from controller.habits.charge_curve import ChargeCurve
from controller.planning.planner import solve
from controller.planning.situation import Goal, PowerBounds
from tests.support.planning import (
    EVENING,
    HOUR,
    MONDAY,
    cheap_night,
    config,
    follow,
    marginal_value,
    prices,
    situation,
)

NIGHT = prices(cheap_night)
both_models = pytest.mark.parametrize("model", ["outing", "paper"])


def at(hour):
    return MONDAY + hour * HOUR


def wavy(hour):
    return 0.1 + 0.05 * np.sin(hour * np.pi / 12 - 2.5) + 0.02 * np.sin(hour * 1.7)


@both_models
@pytest.mark.parametrize(("capacity_kwh", "soc"), [(24, 50), (40, 40), (60, 30), (77, 50)])
def test_a_cheap_night_gets_the_charging(model, capacity_kwh, soc):
    settings = config({"capacity_kwh": capacity_kwh}, driver={"model": model})
    car = follow(situation(NIGHT, soc, settings))
    assert car.kwh(25, 30) == pytest.approx(car.kwh(18, 32))
    assert car.soc_at(30) > 75
    assert car.starts == 1


@pytest.mark.parametrize("price", [-0.1, 0, 0.001, 0.3, 300])
@pytest.mark.parametrize("soc", [2, 50, 90])
def test_a_flat_price_fills_the_car_at_once_in_one_run(price, soc):
    car = follow(situation(prices(lambda _: price), soc))
    assert car.kw[0] > 0
    assert car.soc_at(30) == 100
    assert car.starts == 1


@both_models
def test_negative_prices_are_taken(model):
    known = prices(lambda hour: -0.01 if 26 <= hour < 28 else 0.1)
    car = follow(situation(known, 85, config(driver={"model": model})))
    assert car.soc_at(28) == 100
    assert car.kwh(18, 26) == 0


def test_a_nearly_empty_car_does_not_wait_for_the_night():
    car = follow(situation(NIGHT, 2))
    assert car.kw[0] > 0
    assert 10 < car.soc_at(25) < 60


@both_models
def test_below_the_reserve_it_charges_at_once_and_then_waits(model):
    settings = config({"reserve_soc": 45}, driver={"model": model})
    car = follow(situation(NIGHT, 35, settings))
    assert car.kw[0] > 0
    assert car.soc_at(25) == pytest.approx(45, abs=0.3)


@both_models
def test_it_sells_at_a_peak_but_not_past_the_reserve(model):
    known = prices(lambda hour: 3.0 if 19 <= hour < 23 else cheap_night(hour), days=3)
    battery = {"discharge_kw": 11, "reserve_soc": 50, "max_soc": 80}
    car = follow(situation(known, 75, config(battery, driver={"model": model})))
    assert 49.6 < car.soc.min() < 51.5  # within a minute's flow below, or a cell of the grid above
    assert car.soc.max() <= 80.2


@both_models
def test_trading_saves_its_last_starts_for_the_large_swings(model):
    known = prices(lambda hour: 0.1 + 0.05 * (hour % 2) + 0.3 * (41 <= hour < 44), days=4)
    settings = config({"discharge_kw": 7}, driver={"model": model})
    car = follow(situation(known, 90, settings, starts_left=3), hours=30)
    assert car.starts <= 3
    assert car.kwh(41, 44) < -18


def test_a_car_that_trades_still_spends_its_last_start_on_filling_up():
    settings = config({"charge_kw": 22, "discharge_kw": 22})
    assert follow(situation(NIGHT, 50, settings, starts_left=1)).soc_at(31) > 90


def test_it_does_not_cycle_the_battery_to_be_paid_for_the_losses():
    car = follow(situation(prices(lambda _: -0.2), 90, config({"discharge_kw": 7})))
    assert car.kw.min() == 0


@both_models
@pytest.mark.parametrize("now", [EVENING, EVENING + 437])
def test_a_goal_is_met_in_the_cheapest_slots(model, now):
    by_hour = {20: 0.12, 21: 0.25, 22: 0.10, 23: 0.18}
    known = prices(lambda hour: by_hour.get(hour, 0.3 if hour < 24 else 0.05))
    settings = config(driver={"model": model})
    car = follow(situation(known, 50, settings, now, goals=(Goal(at(24), 78),)))
    assert 78 <= car.soc_at(24) < 79.5
    assert car.kwh(20, 21) + car.kwh(22, 23) == pytest.approx(14.8, abs=0.15)
    assert car.kwh(18, 20) + car.kwh(21, 22) < 0.15


@both_models
@pytest.mark.parametrize("due", [17, 20])
def test_a_goal_that_cannot_be_met_means_flat_out(model, due):
    settings = config(driver={"model": model})
    car = follow(situation(NIGHT, 30, settings, goals=(Goal(at(due), 90),)))
    assert car.kwh(18, 20) == pytest.approx(14.8)


@pytest.mark.parametrize("due", [23.2, 23.3, 23.37, 23.45])
def test_the_last_minutes_before_a_goal_get_no_charge_if_they_are_expensive(due):
    known = prices(lambda hour: 0.25 if 20 <= hour < 22 else cheap_night(hour))
    car = follow(situation(known, 70, goals=(Goal(at(due), 85),)))
    assert car.soc_at(22) >= 85
    assert car.kwh(18, 20) == car.kwh(22, 25) == 0


def test_a_goal_allows_for_the_learnt_rate_and_taper():
    case = situation(prices(lambda hour: 1 - hour / 100), 60, goals=(Goal(at(29), 100),))
    curve = ChargeCurve(0.8, tuple(np.interp(range(101), [80, 100], [7.4, 1.5])), True)
    slow = follow(replace(case, habits=replace(case.habits, power=curve)))
    assert slow.soc_at(29) > 99.5
    assert slow.hour[slow.kw > 0][0] > 21


def test_a_cap_announced_for_tonight_makes_it_charge_earlier():
    known = prices(lambda hour: 0.06 if 22 <= hour < 25 else cheap_night(hour))
    capped = situation(known, 60, windows=(PowerBounds(at(25), at(40), -np.inf, 1.0),))
    assert follow(situation(known, 60)).kwh(18, 25) == 0
    car = follow(capped)
    assert car.kwh(22, 25) > 15
    assert car.kwh(25, 32) == 0


def test_a_cap_gives_the_strongest_level_under_it():
    window = PowerBounds(at(25), at(27), -np.inf, 5.0)
    car = follow(situation(NIGHT, 30, levels_kw=(0, 1.4, 3.7, 4.6, 7.4), windows=(window,)))
    assert set(car.kw[(car.hour >= 25) & (car.hour < 27)]) == {4.6}
    assert set(car.kw[(car.hour >= 27) & (car.hour < 30)]) == {7.4}


@pytest.mark.parametrize("kw", [-7, 7.4])
def test_equal_bounds_force_a_level(kw):
    window = PowerBounds(at(19) + 120, at(20), kw, kw)
    case = situation(prices(lambda _: -0.1), 50, config({"discharge_kw": 7}), windows=(window,))
    assert follow(case).kwh(19 + 1 / 31, 20) == pytest.approx(kw * 58 / 60)


@pytest.mark.parametrize("starts_left", [1, 2, 4, 8])
def test_the_policy_itself_keeps_within_the_starts_that_are_left(starts_left):
    jagged = prices(lambda hour: 0.05 + 0.1 * (hour * 4 % 2), slot_s=900)
    assert follow(situation(jagged, 20, starts_left=None)).starts > 20
    car = follow(situation(jagged, 20, starts_left=starts_left))
    assert car.starts <= starts_left
    assert car.soc_at(31) > 50


@pytest.mark.parametrize("caution", ["thrifty", "balanced", "careful"])
def test_caution_means_the_same_in_any_currency_and_under_a_fee(caution):
    def soc(scale=1, **tariff):
        settings = config(driver={"caution": caution}, tariff=tariff)
        return follow(situation(prices(lambda hour: scale * wavy(hour)), 15, settings)).soc

    for other in (soc(400), soc(0.01), soc(vat_percent=25), soc(fee_per_kwh=0.5)):
        np.testing.assert_allclose(other, soc(), atol=2)


@pytest.mark.parametrize(
    "drivers",
    [
        [{"caution": caution} for caution in ("thrifty", "balanced", "careful")],
        [{"penalty_per_hour": penalty} for penalty in (1, 30, 1000)],
        [{"penalty_per_hour": penalty, "model": "paper"} for penalty in (1, 100, 10000)],
    ],
)
def test_more_caution_keeps_more_charge_through_an_expensive_evening(drivers):
    socs = [follow(situation(NIGHT, 5, config(driver=driver))).soc_at(22) for driver in drivers]
    assert socs[0] < socs[1] < socs[2]


def test_the_marginal_value_is_the_price_at_which_it_starts():
    policy = solve(situation(prices(wavy), starts_left=None))
    assert policy.end - policy.start >= 48 * HOUR
    agreed = [
        (policy.power_kw(at(hour), soc, 0) > 0)
        == (marginal_value(policy, at(hour), soc + 1) * 0.9 > wavy(hour))
        for hour in range(18, 42)
        for soc in range(2, 98, 5)
    ]
    assert np.mean(agreed) > 0.95  # a whole step's charge is not quite marginal
