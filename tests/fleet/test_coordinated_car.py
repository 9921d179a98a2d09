"""What a real controller makes of a provisional schedule, and reports of a limit on its site."""

import pytest

from controller.service.mqtt.payloads import report_of
from hw.sim.broker import free_port
from tests.support.house import MeteredHouse, site_limit
from tests.support.rig import DAY, HOUR

STEPS = {"current_steps": True}


def scheduled(rig, since_s=0, **fields):
    car = rig(soc=40, charger=STEPS).prices()
    steps = [[5 * 1440, 1.4]]
    start = car.time(-since_s)
    assert car.command(
        "grid", "schedule", name="a", serial=1, start=start, steps=steps, **fields
    ).accepted
    return car.run(60)


def planned_around(car):
    return [(each.start, each.end) for each in car.daemon.view.plan.policy.situation.windows]


def test_provisional_limits_are_obeyed_but_not_planned_around(rig):
    car = scheduled(rig, firm_minutes=90)
    ((_, end),) = planned_around(car)
    assert end == pytest.approx(car.now - 60 + 1.5 * HOUR, abs=1)
    car.command("driver", "charge_now")
    assert car.run(2 * HOUR, step_s=300).kw == 1.38


@pytest.mark.parametrize("fields", [{}, {"firm_minutes": 0, "since_s": DAY}])
def test_a_schedule_is_firm_by_default_and_once_its_sender_has_been_silent_for_a_day(rig, fields):
    car = scheduled(rig, **fields)
    assert planned_around(car)[-1][1] > car.now + 3 * DAY


@pytest.mark.parametrize(
    ("load_kw", "alive", "kept"), [(3, True, True), (6, True, False), (3, False, None)]
)
def test_a_limit_on_the_site_is_judged_by_the_houses_meter(rig, load_kw, alive, kept):
    mqtt = {"host": "127.0.0.1", "port": free_port(), "share_flexibility": True}
    car = rig(soc=30, stationary=True, charger=STEPS, house={}, mqtt=mqtt).prices()
    home = MeteredHouse(car, load=1).run(10)
    car.command("driver", "charge_now")
    site_limit(car, 5)
    home.run(300, step_s=10)
    home.load, home.alive = load_kw, alive
    home.run(300, step_s=10)
    car.command("grid", "cancel", target="site")
    (report,) = [report_of(outcome, car.config) for outcome in car.daemon.view.reports]
    car.stop()
    assert (report.kept, report.broken_s) == (kept, None)
    assert report.peak_kw < 4  # the car's own
