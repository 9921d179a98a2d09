"""The driver is told as soon as the car is likely to be short, and why."""

import math

import pytest

from controller.control.events import SetAlert
from tests.support.rig import HOUR, local, night_prices


def command(source, type, **fields):
    return lambda car: car.command(source, type, end=car.time(15 * HOUR), **fields)


def dies_while_off(car):
    car.charger.error = "no answer"
    car.car.offer(0)


UNREADABLE = dict.fromkeys(("soc", "driving", "speed_kmh", "odometer_km", "at_home"))
CAUSES = {
    "grid limit": command("grid", "limit", max_kw=0),
    "dispatch": command("grid", "dispatch", kw=0),
    "paused": command("driver", "pause"),
    "not plugged in": lambda car: car.car.unplug(),
    "reports a fault": lambda car: car.charger.says.update(fault="no ground"),
    "cannot be controlled": dies_while_off,
    "draws no power": lambda car: car.car.sleep(math.inf),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_whatever_will_leave_the_car_short_is_named_hours_ahead(rig, cause):
    car = rig(soc=22).prices().run(60)
    CAUSES[cause](car)
    assert cause in car.run_until("2026-01-06 02:00").status.alerts["not_ready"]
    if cause != "draws no power":  # which shows only when power is offered
        assert car.alerts_seen["not_ready"] < local("2026-01-05 20:00")


@pytest.mark.parametrize("cause", CAUSES)
def test_the_same_cause_is_no_threat_to_a_car_that_holds_enough(rig, cause):
    car = rig(soc=75).prices().run(60)
    CAUSES[cause](car)
    assert "not_ready" not in car.run_until("2026-01-06 07:00").alerts_seen


def test_it_needs_neither_prices_nor_a_plan(rig):
    car = rig(soc=22).run(60)
    CAUSES["grid limit"](car)
    assert "not_ready" in car.status.alerts


def test_the_alert_clears_with_its_cause(rig):
    car = rig(soc=22).prices().run(60)
    CAUSES["grid limit"](car)
    assert list(car.status.alerts) == ["not_ready"]
    car.command("grid", "cancel", target="c1")
    assert car.status.alerts == {}


def test_a_limit_that_leaves_time_enough_raises_nothing(rig):
    car = rig(soc=22).prices().run(60)
    car.command("grid", "limit", max_kw=0, end=car.time(8 * HOUR))
    assert car.run_until("2026-01-06 07:00").alerts_seen == {}


def test_a_target_that_a_dead_charger_will_miss_is_a_ready_by_alert(rig):
    car = rig(soc=60).prices()
    car.command("driver", "ready_by", soc=90, time="07:00")
    CAUSES["cannot be controlled"](car)
    assert "missed by about 30 %: the charger" in car.run(120).status.alerts["ready_by"]
    assert "not_ready" not in car.status.alerts


def test_ordinary_days_raise_nothing(rig):
    car = rig(soc=30, stationary=True).prices(night_prices(days=6))
    car.vehicle.says = {"at_home": None}
    for day in range(6, 9):
        car.run_until(f"2026-01-0{day} 07:30").car.drive(km=60, duration_s=HOUR, plugs_in=False)
        car.run_until(f"2026-01-0{day} 17:00").car.drive(km=60, duration_s=HOUR)
    assert car.run(6 * HOUR).alerts_seen == {}


def test_unplugging_for_an_evening_errand_raises_nothing(rig):
    car = rig(soc=30).prices().run_until("2026-01-05 20:00")
    car.car.unplug()
    car.run(120).car.drive(km=5, duration_s=HOUR)
    assert car.run(2 * HOUR).alerts_seen == {}


def test_a_short_limit_is_not_blamed_for_what_the_plan_chose(rig):
    car = rig(soc=28).run(60)
    car.command("driver", "pause", end=car.time(11 * HOUR))
    car.command("grid", "limit", max_kw=0, start=car.time(11 * HOUR), end=car.time(14 * HOUR))
    car.wait(11 * HOUR)
    assert "not_ready" not in car.run(60).status.alerts


@pytest.mark.parametrize("cause", ["not plugged in", "grid limit"])
def test_a_car_that_cannot_be_read_is_still_warned_of(rig, cause):
    car = rig(soc=35, stationary=True).prices()
    car.vehicle.says = UNREADABLE
    car.car.drive(km=20, duration_s=HOUR, plugs_in=cause == "grid limit")
    car.run(600)
    CAUSES[cause](car)
    assert cause in car.run_until("2026-01-05 23:00").status.alerts["not_ready"]


def test_a_car_that_cannot_be_read_is_taken_to_have_finished_when_it_stops(rig):
    car = rig(soc=70, stationary=True, quirks={"limit_soc": 80})
    car.vehicle.says = UNREADABLE
    assert list(car.prices().run(3 * HOUR).alerts_seen) == ["no_soc"]


def test_a_car_that_reports_seldom_is_still_found_to_draw_nothing(rig):
    car = rig(soc=25)
    car.car.sleep(math.inf)
    car.vehicle.says = {"soc": None}
    for minute in range(90):
        car.charger.says = {"age_s": minute % 10 * 60}
        car.wait(60)
        car.step()
    assert "not_charging" in car.status.alerts


def test_a_computer_in_the_car_misses_the_broker_only_at_home(rig):
    car = rig(stationary=True).prices().run(60)
    car.vehicle.says = {"at_home": None}
    car.car.drive(km=20, duration_s=HOUR)
    car.charger.error = "no route to host"
    car.daemon.post(SetAlert("broker", "Offline."))
    assert car.run(HOUR - 60).alerts_seen == {}
    car.charger.error = None
    assert list(car.run(180).status.alerts) == ["broker"]


def test_a_wallbox_that_is_left_behind_unseen_is_no_fault(rig):
    car = rig(stationary=True, vehicle={"backend": "obd"})
    car.vehicle.says = UNREADABLE
    car.car.unplug()
    car.run(60).charger.error = "no route to host"
    assert "charger" not in car.run(HOUR, step_s=20).alerts_seen


def test_a_reading_that_sticks_near_the_top_is_no_refusal_to_charge(rig):
    car = rig(soc=94, quirks={"reported_soc": 93}).run(3 * HOUR)
    assert car.car.soc == 100 and "not_charging" not in car.alerts_seen


def test_a_car_has_time_to_be_read_when_it_comes_home_after_a_restart(rig):
    car = rig(stationary=True)
    car.vehicle.says = UNREADABLE
    car.car.drive(km=20, duration_s=HOUR)
    assert "no_soc" not in car.prices().run(HOUR + 120).alerts_seen


def test_a_computer_in_the_car_that_starts_out_of_reach_complains_only_by_evening(rig):
    car = rig(start=local("2026-01-05 12:00"), stationary=True, vehicle={"backend": "obd"})
    car.vehicle.says, car.charger.error = {"at_home": None}, "no route to host"
    car.daemon.post(SetAlert("broker", "Offline."))
    assert car.prices().run(4 * HOUR).alerts_seen == {}
    assert "charger" in car.run(6 * HOUR).status.alerts


def test_a_full_car_left_unplugged_raises_nothing_between_a_clouds_reports(rig):
    car = rig(soc=85, stationary=True).prices().run(600)
    car.car.unplug()
    for _ in range(12):
        for age_s in range(0, 1200, 60):
            car.vehicle.says = {"driving": None, "speed_kmh": None, "age_s": age_s}
            car.run(60)
    assert car.alerts_seen == {}
