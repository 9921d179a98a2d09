import json

import numpy as np
import pytest

from controller.control.events import CommandArrived
from controller.fleet.schedules import schedule_command
from controller.service.store import Store
from tests.support.rig import DAY, HOUR, local


def schedule(car, serial, *steps, name="street", start=0):
    return car.command(
        "grid", "schedule", name=name, serial=serial, start=car.time(start), steps=steps
    )


def test_a_schedule_is_followed_step_by_step_and_then_ends(rig):
    car = rig(soc=30, charger={"current_steps": True, "min_off_s": 0}).run(60)
    assert schedule(car, 1, [10, 0], [20, 2.3], [10, 4.2]).accepted
    start = car.now
    runs = [(since - start, kw) for since, _, kw in car.run(HOUR).runs()[-4:]]
    assert runs == [(0, 0), (600, 2.3), (1800, 4.14), (2400, pytest.approx(7.36))]
    assert car.status.commands == []


def test_a_newer_schedule_replaces_the_older_and_never_the_other_way(rig):
    car = rig().run(60)
    schedule(car, 5, [60, 0])
    assert schedule(car, 7, [60, 11]).accepted
    car.boot()
    assert "serial" in schedule(car, 6, [60, 0]).reason
    assert car.status.limit_kw == 11


def test_other_limits_and_schedules_still_give_the_lowest(rig):
    car = rig().run(60)
    car.command("grid", "limit", max_kw=5, end=car.time(HOUR))
    schedule(car, 1, [120, 9], name="town")
    schedule(car, 1, [180, 11])
    assert [car.run(s).status.limit_kw for s in (0, HOUR, HOUR)] == [5, 9, 11]


def test_a_clock_that_is_a_little_behind_leaves_no_gap_between_schedules(rig):
    car = rig().run(60)
    schedule(car, 1, [60, 0])
    schedule(car, 2, [60, 0], start=30)
    assert car.kw == 0


def test_the_car_charges_before_the_congestion_that_a_schedule_announces(rig):
    car = rig(soc=25).prices()
    schedule(car, 1, [5 * 60, 7.4], [14 * 60, 0])
    assert car.run_until("2026-01-05 23:00").car.soc > 40


def test_passing_from_step_to_step_writes_nothing(rig, monkeypatch):
    car = rig().run(60)
    schedule(car, 1, *[[1, 11], [1, 12]] * 10)
    written = []
    monkeypatch.setattr(Store, "save", lambda _, changes: written.append(changes))
    assert car.run(19 * 60).status.limit_kw == 12
    assert written == []


def test_a_roll_call_is_answered_and_writes_nothing(rig, monkeypatch):
    car, written = rig().run(60), []
    monkeypatch.setattr(Store, "save", lambda _, changes: written.append(changes))
    assert car.command("grid", "roll_call").accepted
    assert written == []


def test_the_status_lists_only_the_steps_of_the_next_day(rig):
    car = rig().run(60)
    schedule(car, 1, *[[360, 0], [360, 7.4]] * 14)
    assert len(car.run(7 * HOUR, HOUR).status.commands) == 5


@pytest.mark.parametrize(
    ("steps", "start", "cause"),
    [
        ([], 0, "steps"),
        ([[1, 1]] * 301, 0, "at most 300"),
        ([[0, 1]], 0, "steps.0.0"),
        ([[1, -1]], 0, "steps.0.1"),
        ([[8 * 24 * 60, 1]], 0, "7 days ahead at most"),
        ([[60, 1]], -DAY, "expired"),
        ([[60, 1]], HOUR, "future"),
    ],
)
def test_a_bad_schedule_is_refused_and_the_old_one_stays(rig, steps, start, cause):
    car = rig().run(60)
    schedule(car, 1, [60, 3])
    ack = schedule(car, 2, *steps, start=start)
    assert not ack.accepted and cause in ack.reason
    assert car.status.limit_kw == 3


def test_limits_by_quarter_become_steps_that_rise_late_and_fall_early(rig):
    command = schedule_command("street", 3, local("2026-01-05 18:00"), np.array([0, 0, 7.4, 2.3]))
    assert command.steps == ((31, 0), (13, 7.4), (16, 2.3))
    car = rig().run(60)
    car.daemon.post(CommandArrived("grid", json.dumps(command.model_dump(mode="json")).encode()))
    assert car.step().acks[-1].accepted and car.kw == 0
