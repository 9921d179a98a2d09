"""Import costs 0.30, export earns 0.05, and wear costs 0.02 a kWh."""

import pytest
from pytest import approx

from controller.control.history.savings import solar_share
from tests.support.rig import HOUR


def today(car):
    (day,) = car.daemon.view.days
    return day


def test_solar_energy_costs_the_export_that_it_forgoes_and_the_twin_gets_the_same_sun(roof):
    car, home = roof(soc=50, sun=4.08)
    home.run(HOUR, step_s=20)
    day = today(car)
    assert day.solar_kwh == approx(day.kwh, rel=0.01) == approx(car.car.imported_kwh, rel=0.02)
    assert day.cost == approx(0.05 * day.kwh, rel=0.03)
    assert day.twin_cost == approx(0.05 * 3.68 + 0.30 * (7.36 - 3.68), rel=0.02)
    # Half of the twin's energy was solar too, so a solar kWh saves only half of the gap.
    assert 0 < day.saved <= 0.5 * 0.25 * day.kwh * 1.02
    assert car.status.house.solar_share > 0.99


@pytest.mark.parametrize("house", [{"sun": 4.0}, {"load": 4.0, "house": {"max_import_kw": 8}}])
def test_charging_at_once_saves_nothing_under_the_sun_or_the_fuse(roof, house):
    car, home = roof(**house)
    car.command("driver", "charge_now")
    home.run(1800, step_s=20)
    assert today(car).saved == approx(0, abs=0.002)
    assert today(car).twin_kwh == approx(today(car).kwh, rel=0.03)


def test_with_a_silent_meter_all_counts_as_import(roof):
    car, home = roof(sun=4.0)
    home.alive = False
    home.run(80, step_s=10)
    car.command("driver", "charge_now")
    home.run(900, step_s=60)
    day = today(car)
    assert day.kwh > 1 and day.solar_kwh < 0.02
    assert day.cost == approx(0.30 * day.kwh, rel=0.02)


def test_supplying_the_house_is_worth_the_import_price_less_wear(roof):
    car, home = roof(soc=95, time="20:00", load=3.0, battery={"discharge_kw": 7.4})
    home.run(900, step_s=10)
    day = today(car)
    assert day.discharged_kwh == approx(-day.kwh) and day.kwh < -0.5
    assert day.cost == approx((0.30 - 0.02) * day.kwh, rel=0.01)
    assert solar_share([day]) is None


def test_unconfirmed_energy_keeps_its_solar_part_until_the_car_confirms_it(roof):
    car, home = roof(sun=0.4 + 3.68)
    car.charger.says, car.vehicle.says = {"power_kw": None}, {"soc": 70}
    car.command("driver", "charge_now")
    home.run(600, step_s=10)
    assert today(car).kwh == today(car).solar_kwh == 0
    car.vehicle.says = {}
    home.run(10, step_s=10)
    day = today(car)
    assert day.kwh == approx(car.car.imported_kwh, rel=0.03)
    assert day.solar_kwh == approx(day.kwh / 2, rel=0.05)
    assert day.cost == approx(day.kwh * (0.05 + 0.30) / 2, rel=0.05)
