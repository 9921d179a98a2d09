"""The outcome of each grid command, as it is reported to the operator."""

import json

import pytest

from controller.control.events import CommandArrived
from controller.service.mqtt.payloads import report_of
from hw.sim.broker import free_port
from tests.control.test_grid_commands import event
from tests.support.rig import HOUR, make_config


@pytest.fixture
def car(rig):
    """Its broker is away, so its reports stay to be read."""
    mqtt = {"host": "127.0.0.1", "port": free_port(), "share_flexibility": True}
    sharing = rig(soc=30, mqtt=mqtt, charger={"current_steps": True, "min_off_s": 0}).run(60)
    yield sharing
    sharing.stop()


def reports(car):
    return [report_of(outcome, car.config) for outcome in car.daemon.view.reports]


def limit(car, max_kw=2.3, seconds=HOUR, **fields):
    return car.command("grid", "limit", max_kw=max_kw, end=car.time(seconds), **fields)


def power_cut(car, seconds):
    car.daemon.gateway.link.close()
    car.wait(seconds)
    car.boot()


def test_a_limit_that_was_kept(car):
    limit(car)
    (report,) = reports(car.run(HOUR + 600))
    assert (report.id, report.kept, report.peak_kw) == ("c1", True, 2.3)
    assert report.imported_kwh == pytest.approx(2.3, abs=0.1)
    assert (report.duration_s, report.unobserved_s, report.unmetered_s) == (HOUR, 0, 0)


@pytest.mark.parametrize("seconds", [20, 600])
def test_a_stuck_charger_did_not_keep_it(car, seconds):
    car.charger.stuck = True
    limit(car, seconds=seconds)
    (report,) = reports(car.run(seconds, step_s=10))
    assert report.kept is False
    assert report.imported_kwh == pytest.approx(7.36 * seconds / HOUR, abs=0.01)


def test_a_breach_in_a_later_step_of_a_schedule_counts(car):
    car.command("grid", "schedule", name="a", serial=1, start=car.time(0), steps=[[5, 9], [5, 0]])
    car.run(60).charger.stuck = True
    (report,) = reports(car.run(600, step_s=15))
    assert (report.kept, report.broken_s, report.duration_s) == (False, 300 - 45, 600)


def test_without_a_meter_it_is_unknown_whether_it_was_kept(car):
    car.charger.says = {"power_kw": None}
    limit(car.run(60))
    (report,) = reports(car.run(HOUR))
    assert (report.kept, report.unmetered_s) == (None, HOUR)


def test_a_car_that_was_not_plugged_in_kept_a_limit_without_a_meter(car):
    car.charger.says = {"power_kw": None, "plugged": False}
    limit(car.run(60))
    (report,) = reports(car.run(HOUR))
    assert (report.kept, report.imported_kwh, report.unmetered_s) == (True, 0, 0)


def test_time_with_the_computer_off_is_called_unobserved(car):
    limit(car)
    car.run(600).stop()
    power_cut(car, 1200)
    (report,) = reports(car.run(HOUR))
    assert (report.kept, report.duration_s, report.unobserved_s) == (None, HOUR, 1200)


def test_nothing_is_claimed_for_a_command_that_passed_unseen(car):
    limit(car, start=car.time(600))
    power_cut(car, 2 * HOUR)
    (report,) = reports(car.step())
    assert (report.kept, report.imported_kwh, report.peak_kw) == (None, None, None)
    assert report.unobserved_s == HOUR - 600


def test_every_way_of_ending_is_reported_and_survives_a_power_cut(car):
    limit(car, max_kw=11)
    car.run(300).command("grid", "cancel", target="c1")
    for serial in (1, 2):
        steps = [[5, 11]]
        car.command("grid", "schedule", name="a", serial=serial, start=car.time(0), steps=steps)
        car.run(120)
    car.run(300).command("grid", "price_offset", per_kwh=1, end=car.time(60))
    car.run(60).command("grid", "dispatch", kw=4.2, end=car.time(HOUR))
    car.run(300).command("driver", "pause", end=car.time(HOUR))
    for kw in (8, 9):
        amended = json.dumps(event("IMPORT_CAPACITY_LIMIT", [kw])).encode()
        car.daemon.post(CommandArrived("grid", amended))
        car.run(60)
    power_cut(car, 0)
    found = [(report.reason.split()[0], report.duration_s) for report in reports(car.step())]
    assert found == [
        *(("cancelled", 300), ("cancelled", 120), ("its", 300)),
        *(("its", 60), ("ended", 300), ("cancelled", 60)),
    ]


@pytest.mark.parametrize(("stuck", "kept"), [(False, True), (True, False)])
def test_a_dispatch_is_kept_if_its_power_flowed(car, stuck, kept):
    car.charger.stuck = stuck
    car.command("grid", "dispatch", kw=4.2, end=car.time(600))
    assert reports(car.run(600))[0].kept is kept


def test_the_cars_meter_does_not_judge_a_limit_on_the_whole_site(car):
    car.stop()
    car.config = car.config.model_copy(update={"house": make_config(house={}).house})
    car.boot()
    car.charger.stuck = True
    car.daemon.post(
        CommandArrived("grid", json.dumps(event("IMPORT_CAPACITY_LIMIT", [0])).encode())
    )
    (report,) = reports(car.run(2 * HOUR, step_s=300))
    assert (report.kept, report.broken_s) == (None, None) and report.imported_kwh > 0


def test_reports_that_wait_are_dropped_when_the_driver_stops_sharing(car):
    limit(car, seconds=60)
    assert reports(car.run(60))
    mqtt = car.config.mqtt.model_copy(update={"share_flexibility": False})
    car.config = car.config.model_copy(update={"mqtt": mqtt})
    power_cut(car, 0)
    limit(car, seconds=60)
    assert reports(car.run(60)) == []
