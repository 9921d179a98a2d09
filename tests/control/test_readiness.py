"""The driver is told as soon as the car is likely to be short, and why."""

import math

import pytest

from tests.support.rig import HOUR, local, night_prices


def command(source, type, **fields):
    return lambda car: car.command(source, type, end=car.time(15 * HOUR), **fields)


def dies_while_off(car):
    car.charger.error = "no answer"
    car.car.offer(0)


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
