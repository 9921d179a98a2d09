import pytest

from controller.control.events import HouseFailed, SetAlert
from tests.support.house import MeteredHouse, site_limit
from tests.support.rig import HOUR, local

STEPS = {"current_steps": True}


def charging(rig, fuse_kw=9, charger=STEPS, metered=True, **house):
    car = rig(soc=30, stationary=True, charger=charger, house={"max_import_kw": fuse_kw}).prices()
    if not metered:
        car.charger.says = {"power_kw": None}
    home = MeteredHouse(car, **house).run(10)
    car.command("driver", "charge_now")
    return car, home.run(60)


@pytest.mark.parametrize("late_steps", [0, 2])
@pytest.mark.parametrize("metered", [True, False])
def test_an_oven_lowers_the_car_once_and_it_comes_back_afterwards(rig, metered, late_steps):
    car, home = charging(rig, metered=metered, late_steps=late_steps)
    assert car.kw == 7.36
    home.load = 3.4
    home.run(600)
    assert (car.kw, car.reason) == (5.52, "fuse")
    home.load = 0.4
    home.run(400)
    assert [kw for *_, kw in car.runs()][-3:] == [7.36, 5.52, 7.36]
    assert home.seconds_above(9) <= 4 + 2 * late_steps


def test_a_wallbox_whose_meter_is_half_a_minute_late_does_not_make_the_car_chase_itself(rig):
    car, home = charging(rig)
    home.load = 3.4
    for _ in range(20):
        reported_kw = car.car.power_kw
        for age_s in range(0, 30, 2):
            car.charger.says = {"power_kw": reported_kw, "age_s": age_s + 2}
            home.run(2)
    assert [kw for *_, kw in car.runs()][-2:] == [7.36, 5.52]
    assert home.seconds_above(9) <= 4


def test_a_thermostat_does_not_start_and_stop_the_car(rig):
    car, home = charging(rig, charger={})
    home.load = lambda time: 3.4 if time % 240 < 60 else 0.4
    home.run(HOUR, step_s=10)
    assert car.kw == 0
    assert sum(kw == 7.4 for *_, kw in car.runs()) == 1


def test_a_car_that_wakes_late_is_not_taken_for_an_oven(rig):
    car, home = charging(rig)
    car.charger.stuck = True
    car.car.offer(0)
    home.run(50)
    car.charger.says = {"power_kw": 0.0, "age_s": 6}
    car.charger.stuck = False
    home.run(6)
    car.charger.says = {}
    home.run(60)
    assert car.runs()[-1][2] == 7.36
    assert car.now - car.runs()[-1][0] > 150


def test_the_fuse_outranks_the_reserve_and_a_wallbox_left_to_itself_gets_the_least_current(rig):
    car = rig(soc=5, stationary=True, charger=STEPS, house={"max_import_kw": 5}).prices()
    MeteredHouse(car, load=2).run(60)
    assert (car.kw, car.reason) == (2.76, "fuse")
    car.car.unplug()
    car.step().step()
    assert (car.charger.released, car.kw) == (True, 1.38)


@pytest.mark.parametrize(
    ("charger", "fuse_kw", "kw", "words"),
    [(STEPS, 9, 1.38, "1.4 kW at most"), ({}, 9, 0, "cannot charge"), ({}, 17, 7.4, "7.4 kW")],
)
def test_a_dead_meter_gives_the_least_current_and_an_alert(rig, charger, fuse_kw, kw, words):
    car, home = charging(rig, fuse_kw, charger)
    home.alive = False
    car.daemon.post(HouseFailed("sensor.grid is unavailable"))
    home.run(64)
    assert (car.kw, car.status.alerts) == (kw, {})
    home.run(64)
    assert words in car.status.alerts["meter"]
    assert "sensor.grid is unavailable" in car.status.alerts["meter"]
    home.alive = True
    home.run(400, step_s=10)
    assert (car.kw, car.status.alerts) == (car.charger.capabilities.levels_kw[-1], {})


def test_a_meter_that_seems_reversed_is_not_trusted_with_the_fuse(rig):
    car, home = charging(rig)
    car.daemon.post(SetAlert("meter_sign", "Reversed."))
    home.run(6)
    assert (car.kw, list(car.status.alerts)) == (1.38, ["meter_sign"])
    car.daemon.post(SetAlert("meter_sign", None))
    home.run(6)
    assert car.kw == 7.36


def test_a_meter_left_behind_on_a_trip_raises_no_alert(rig):
    car, home = charging(rig)
    home.alive = False
    car.car.unplug()
    home.run(HOUR, step_s=60)
    assert "meter" not in car.alerts_seen


@pytest.mark.parametrize("alive", [True, False])
def test_a_target_is_met_on_what_the_fuse_leaves(rig, alive):
    car = rig(
        soc=76,
        start=local("2026-01-06 03:00"),
        stationary=True,
        charger=STEPS,
        house={"max_import_kw": 4},
    ).prices()
    home = MeteredHouse(car, load=1.0).run(60, step_s=30)
    home.alive = alive
    car.command("driver", "ready_by", soc=82, time="07:00")
    home.run(local("2026-01-06 07:00") - car.now, step_s=50)
    assert car.car.soc >= 82
    assert home.seconds_above(4) == 0


def test_an_openadr_limit_counts_the_house_and_the_sun(rig):
    car = rig(soc=30, stationary=True, charger=STEPS, house={}).prices()
    home = MeteredHouse(car, load=2).run(10)
    car.command("driver", "charge_now")
    site_limit(car, 5)
    home.run(60)
    assert (car.kw, car.reason) == (2.76, "limit")
    home.sun = 4
    home.run(400)
    assert car.kw == 6.9
    assert home.grid_kw <= 5


def test_without_a_house_an_openadr_limit_is_the_cars_alone(rig):
    car = rig(soc=30, stationary=True, charger=STEPS).prices()
    car.command("driver", "charge_now")
    site_limit(car, 5)
    MeteredHouse(car, load=2).run(60)
    assert car.kw == 4.83


def test_a_load_from_before_the_meter_fell_silent_does_not_stop_the_car_when_it_returns(rig):
    car, home = charging(rig)
    home.load = 8
    home.run(30).alive, home.load = False, 0.4
    home.run(120).alive = True
    home.run(30)
    assert car.kw == 7.36


def test_a_reading_that_is_a_little_low_does_not_take_the_house_over_the_cap(rig):
    car, home = charging(rig)
    home.load = 3.47  # as the meter has it, of 3.5 kW
    home.run(2)
    assert 8.5 < car.kw + 3.5 <= 9
