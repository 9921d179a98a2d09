"""When in doubt, it charges and says why."""

import math

import pytest

from controller.control.events import SetAlert
from controller.service import jobs
from tests.support.rig import DAY, HOUR, night_prices


def test_with_no_prices_it_charges(rig):
    car = rig().run(2)
    assert (car.kw, car.reason) == (7.4, "no_prices")
    assert "no prices" in car.status.reason
    assert "no_prices" in car.status.alerts


def test_with_no_state_of_charge_it_charges(rig):
    car = rig()
    car.vehicle.says = {"soc": None}
    assert (car.prices().run(2).kw, car.reason, car.status.soc) == (7.4, "no_soc", None)


def test_when_planning_fails_it_charges_and_tries_again(rig, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(jobs, "make_plan", lambda request: 1 / 0)
        car = rig(soc=80).prices().run(2)
        assert (car.kw, car.reason) == (7.4, "no_plan")
        assert "ZeroDivisionError" in car.status.alerts["no_plan"]
    assert (car.run(600).reason, car.status.alerts) == ("waiting", {})


def test_a_fault_in_the_core_releases_the_charger_and_reports_ill_health(rig, monkeypatch):
    car = rig(soc=80).prices()
    monkeypatch.setattr("controller.control.core.decide", lambda *arguments: 1 / 0)
    assert not car.daemon.step()
    assert (car.kw, car.charger.released) == (7.4, True)
    assert "internal" in car.status.alerts
    monkeypatch.undo()
    assert car.daemon.step()
    assert car.kw == 0


def test_a_bad_message_is_reported_and_the_last_prices_stay(rig):
    car = rig(soc=80).prices()
    car.daemon.post(SetAlert("bad_prices", "refused"))
    assert (car.step().reason, list(car.status.alerts)) == ("waiting", ["bad_prices"])
    assert car.prices().status.alerts == {}


def test_days_offline_it_plans_on_estimates_and_says_so(rig):
    car = rig(soc=80).prices(night_prices(days=1))
    car.wait(4 * DAY)
    car.car.soc = 60
    car.run(600)
    assert "estimated_prices" in car.status.alerts
    assert all(slot.estimated for slot in car.plan.slots)
    assert car.run(12 * HOUR).car.soc > 80


def test_a_sleeping_car_is_woken(rig):
    car = rig()
    car.car.sleep(wake_attempts=2)
    car.run(900, step_s=10)
    assert [kw for _, _, kw in car.runs() if kw is not None] == [7.4, 0, 7.4, 0, 7.4]
    assert car.car.power_kw == 7.4
    assert "not_charging" not in car.status.alerts


@pytest.mark.parametrize("metered", [True, False])
def test_a_car_that_stays_asleep_gets_three_attempts_and_then_an_alert(rig, metered):
    car = rig()
    car.charger.says = {} if metered else {"power_kw": None}
    car.car.sleep(math.inf)
    car.run(3 * HOUR, step_s=10)
    assert [kw for _, _, kw in car.runs()].count(0) == 3
    assert car.kw == 7.4
    assert "not_charging" in car.status.alerts


def test_a_stuck_relay_raises_an_alert(rig):
    car = rig().run(60)
    car.charger.stuck = True
    car.command("grid", "limit", max_kw=0, end=car.time(HOUR))
    assert "7.4 kW flows" in car.run(120).status.alerts["unwanted_power"]


def test_a_charger_fault_outranks_the_driver(rig):
    car = rig().run(60)
    car.command("driver", "charge_now")
    car.charger.says = {"fault": "no ground"}
    assert (car.step().kw, car.reason) == (0, "fault")
    assert "no ground" in car.status.alerts["fault"]


@pytest.mark.parametrize("device", ["vehicle", "charger"])
def test_a_lost_device_is_reported_until_it_is_back(rig, device):
    car = rig().prices()
    getattr(car, device).error = "the cable is out"
    assert "the cable is out" in car.run(120).status.alerts[device]
    getattr(car, device).error = None
    assert car.run(60).status.alerts == {}


@pytest.mark.parametrize(
    ("place", "reason"), [({"dc_kw": 100}, "dc"), ({"at_home": False}, "away")]
)
def test_charging_elsewhere_is_never_touched(rig, place, reason):
    car = rig().prices()
    car.command("grid", "limit", max_kw=0, end=car.time(HOUR))
    car.command("driver", "pause", end=car.time(HOUR))
    car.car.plug(**place)
    assert (car.step().reason, car.charger.released, car.kw) == (reason, True, 7.4)


def test_a_wallbox_is_left_on_while_the_car_is_out_but_within_a_limit(rig):
    car = rig(stationary=True).prices()
    car.car.unplug()
    assert (car.step().kw, car.charger.released, car.status.set_kw) == (7.4, True, 0)
    car.command("grid", "limit", max_kw=2, end=car.time(HOUR))
    assert car.kw == 0


def test_a_clean_stop_ends_discharge_and_leaves_the_charger_able_to_charge(rig):
    car = rig(soc=80, battery={"discharge_kw": 7.4}).prices()
    car.command("grid", "dispatch", kw=-7.4, end=car.time(HOUR))
    assert car.kw == -7.4
    car.stop()
    assert (car.kw, car.charger.released) == (7.4, True)


def test_an_alert_about_something_that_is_over_goes_away(rig):
    car = rig(soc=80).prices()
    car.daemon.post(SetAlert("store_repaired", "It was damaged.", lasts_s=600))
    assert list(car.run(540).status.alerts) == ["store_repaired"]
    assert car.run(60).status.alerts == {}
