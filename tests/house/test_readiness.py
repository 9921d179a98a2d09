"""The main fuse as a cause of the readiness alert."""

from tests.support.house import MeteredHouse
from tests.support.rig import HOUR, local

STEPS = {"current_steps": True}


def short_car(rig, start, fuse_kw, soc=22):
    house = {"max_import_kw": fuse_kw}
    return rig(soc=soc, start=local(start), stationary=True, charger=STEPS, house=house).prices()


def test_a_house_that_leaves_no_room_for_hours_is_named(rig):
    car = short_car(rig, "2026-01-05 20:00", fuse_kw=9, soc=15)
    home = MeteredHouse(car, load=8.5).run(2.1 * HOUR, step_s=50)
    assert "no room under the main fuse" in car.status.alerts["not_ready"]
    home.load = 0.4
    home.run(HOUR, step_s=50)
    assert "no room" not in car.status.alerts.get("not_ready", "")


def test_a_silent_meter_is_named(rig):
    car = short_car(rig, "2026-01-06 03:00", fuse_kw=9)
    home = MeteredHouse(car).run(100, step_s=50)
    assert car.status.alerts == {}
    home.alive = False
    home.run(300, step_s=50)
    assert "meter is silent" in car.status.alerts["not_ready"]


def test_a_small_fuse_is_named_for_a_target_that_it_puts_out_of_reach(rig):
    car = short_car(rig, "2026-01-06 03:00", fuse_kw=4, soc=50)
    MeteredHouse(car, load=1).run(100, step_s=50)
    car.command("driver", "ready_by", soc=80, time="07:00")
    assert "the main fuse holds charging back" in car.status.alerts["ready_by"]
