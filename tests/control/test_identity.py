"""Whose car is on the cable, and where ours is."""

import pytest

from controller.service.store import Store
from tests.support.rig import HOUR

V2G = {"discharge_kw": 7.4}
SILENT = {"soc": None, "speed_kmh": None, "odometer_km": None}


def parked_beside_the_wallbox(rig, says, **settings):
    """Our car came home two hours ago, and was not plugged in."""
    car = rig(stationary=True, **settings).prices().run(60)
    car.car.drive(km=1, duration_s=300, plugs_in=False)
    car.run(360).vehicle.says = {"at_home": None} | says
    return car.run(2 * HOUR)


@pytest.mark.parametrize(
    "says",
    [{"plugged": False}, {"at_home": False}, {"charging": False}],
    ids=["by its plug", "by its position", "by its charging flag"],
)
def test_a_guest_is_charged_shown_and_never_discharged(rig, says):
    car = parked_beside_the_wallbox(rig, says, soc=80, battery=V2G | {"max_soc": 80})
    car.command("grid", "dispatch", kw=-7.4, end=car.time(3 * HOUR))
    car.car.plug_guest(soc=40)
    car.run(HOUR, step_s=10)
    assert (car.reason, car.status.guest, car.status.plugged) == ("guest", True, False)
    assert car.car.guest.exported_kwh == 0
    assert car.car.guest.imported_kwh > 7
    assert car.status.soc == pytest.approx(car.car.soc, abs=0.1)


def test_a_guest_shows_by_the_state_of_charge_that_a_dc_charger_reads(rig):
    car = parked_beside_the_wallbox(rig, SILENT, soc=90, battery=V2G)
    car.command("grid", "dispatch", kw=-7.4, end=car.time(3 * HOUR))
    car.car.plug_guest(soc=40)
    car.charger.says = {"soc": 40}
    assert (car.run(1800, step_s=10).status.guest, car.car.guest.exported_kwh) == (True, 0)
    assert car.status.soc == pytest.approx(90, abs=1)


def test_a_guest_shows_by_the_silence_of_a_car_that_reports_while_it_charges(rig):
    car = rig(soc=70, stationary=True).prices()
    car.command("driver", "charge_now")
    car.run(600).car.drive(km=1, duration_s=300, plugs_in=False)
    car.run(360).vehicle.says = SILENT | {"at_home": None}
    car.run(HOUR).car.plug_guest(soc=40)
    assert (car.run(600, step_s=10).status.guest, car.kw) == (True, 7.4)


def test_a_guest_keeps_to_a_limit_and_is_not_learnt_from(rig):
    car = parked_beside_the_wallbox(rig, {"plugged": False}, charger={"current_steps": True})
    car.command("grid", "limit", max_kw=2.3, end=car.time(3 * HOUR))
    car.car.plug_guest(soc=40)
    assert car.run(2 * HOUR).car.guest.power_kw == pytest.approx(2.3)
    car.stop()
    history = Store(car.config).history()
    assert (len(history.sessions), history.charges) == (1, [])


def test_another_car_on_the_wallbox_does_not_hide_the_reminder_to_plug_in(rig):
    car = parked_beside_the_wallbox(rig, {"plugged": False}, soc=40)
    car.car.plug_guest(soc=40)
    car.command("driver", "ready_by", soc=80, time="07:00")
    assert "Plug the car in" in car.run(600).status.alerts["ready_by"]


def test_our_car_is_ours_when_its_report_comes_a_little_late(rig):
    car = parked_beside_the_wallbox(rig, {"plugged": False}, soc=70)
    car.car.plug()
    car.run(30, step_s=5).vehicle.says = {"plugged": True}
    assert (car.run(600).reason, car.car.imported_kwh) == ("waiting", pytest.approx(0, abs=0.1))


def test_a_car_that_sees_the_cable_only_while_power_flows_is_started_once_to_find_out(rig):
    car = rig(soc=70, stationary=True).prices()
    for _ in range(2 * 360):
        car.vehicle.says = {"plugged": car.car.power_kw > 0}
        car.run(10)
    assert (car.reason, car.status.guest) == ("waiting", False)
    assert car.car.imported_kwh < 1


def test_our_own_car_is_discharged_once_a_short_charge_has_shown_that_it_is_ours(rig):
    car = parked_beside_the_wallbox(rig, {}, soc=80, battery=V2G)
    car.command("grid", "dispatch", kw=-7.4, end=car.time(3 * HOUR))
    car.car.plug()
    assert car.step().reason == "first_charge"
    assert car.run(1200, step_s=10).kw == -7.4


@pytest.mark.parametrize("says", [{}, {"plugged": True, "charging": True}])
def test_a_wallbox_that_is_out_of_range_after_a_trip_is_no_fault(rig, says):
    car = rig(soc=80, stationary=True).prices().run(60)
    car.car.drive(km=20, duration_s=1800, plugs_in=False)
    car.run(60).charger.error = "no route to host"
    car.run(1800).vehicle.says = {"at_home": None} | says
    car.run(HOUR).boot()
    assert (car.run(HOUR).reason, car.alerts_seen) == ("away", {})
    car.car.plug()
    car.charger.error = None
    assert car.run(60).reason == "waiting"


def test_a_low_car_that_comes_home_to_a_dead_wallbox_is_not_left_in_silence(rig):
    car = rig(soc=35, stationary=True).prices().run(60)
    car.car.drive(km=30, duration_s=1800)
    car.vehicle.says = {"at_home": None}
    car.charger.error = "no route to host"
    assert car.run_until("2026-01-05 21:00").alerts_seen == {}  # it may be out for the evening
    assert "cannot be reached" in car.run_until("2026-01-05 22:00").status.alerts["not_ready"]


def test_reseating_the_plug_ends_neither_charge_now_nor_the_session(rig):
    car = rig(soc=50).prices()
    car.command("driver", "charge_now")
    car.run(600).car.unplug()
    car.run(10).car.plug()
    assert (car.run(600).reason, car.kw) == ("charge_now", 7.4)
    car.stop()
    assert len(Store(car.config).history().sessions) == 1


@pytest.mark.parametrize("drives", [False, True])
def test_charge_now_ends_when_the_plug_stays_out_or_the_car_drives(rig, drives):
    car = rig(soc=50).prices()
    car.command("driver", "charge_now")
    car.car.drive(km=1, duration_s=60) if drives else car.car.unplug()
    assert car.run(10 if drives else 180).status.commands == []


def test_the_wallboxes_own_button_means_charge_now(rig):
    car = rig(soc=70).prices().run(600)
    car.charger.says = {"button_pressed": True}
    car.run(10, step_s=1).charger.says = {}
    assert (car.run(HOUR).reason, len(car.status.commands)) == ("charge_now", 1)


def test_an_old_report_of_our_plug_does_not_vouch_for_the_next_car(rig):
    car = rig(soc=60, stationary=True, battery=V2G).prices().run(60)
    car.car.unplug()
    car.vehicle.says = {"plugged": True, "age_s": 30}
    car.run(10).car.plug_guest(soc=80)
    assert not car.run(10).daemon.view.car.identified
