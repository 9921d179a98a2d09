"""Every order is judged by the meter and by the rise in the state of charge."""

import math

import pytest

from tests.support.cli import chargetide
from tests.support.rig import HOUR, Port

STEPS = {"current_steps": True}
SILENT = {"soc": None, "speed_kmh": None, "odometer_km": None}


def booked(car, column="kwh"):
    return sum(getattr(day, column) for day in car.daemon.view.days)


def starts(car):
    return sum(bool(kw) for _, _, kw in car.runs())


@pytest.mark.parametrize("standby_kw", [0.3, 0.9])
@pytest.mark.parametrize("says", [{}, SILENT])
def test_a_standby_load_does_not_pass_for_charging(rig, standby_kw, says):
    car = rig(soc=25, quirks={"standby_kw": standby_kw}).run(60)
    car.vehicle.says = says
    car.car.sleep(wake_attempts=1)
    assert car.run(600, step_s=10).car.power_kw == 7.4


def test_a_success_renews_the_attempts_to_wake(rig):
    car = rig(soc=30, quirks={"sleeps_after_s": 300}).prices()
    car.command("driver", "charge_now")
    for _ in range(5):
        car.command("grid", "limit", max_kw=0, end=car.time(480))
        assert car.run(900, step_s=10).car.power_kw == 7.4


@pytest.mark.parametrize("takes_it", [False, True])
def test_with_no_meter_and_a_silent_car_nothing_is_claimed_or_booked_unseen(rig, takes_it):
    car = rig(soc=35).prices().run(60)
    car.vehicle.says, car.charger.says = SILENT, {"power_kw": None}
    if not takes_it:
        car.car.sleep(math.inf)
    car.run_until("2026-01-06 04:00")
    assert (car.status.soc, car.kw, booked(car)) == (None, 7.4, 0)
    assert "no meter or reading" in car.status.alerts["no_soc"]
    assert starts(car) == 2, "one attempt to wake it"
    car.vehicle.says = {}
    assert booked(car.step()) == pytest.approx(car.car.imported_kwh, abs=0.3)


def test_with_no_meter_the_accounts_follow_the_rise(rig):
    car = rig(soc=50, battery={"max_soc": 80}).prices()
    car.charger.says = {"power_kw": None}
    car.run_until("2026-01-06 06:00")
    assert booked(car) == pytest.approx(car.car.imported_kwh, rel=0.02)
    assert booked(car, "saved") == pytest.approx(booked(car) * (0.30 - 0.02), rel=0.05)


class ResettablePort(Port):
    resets = 0

    def reset(self):
        self.resets += 1
        self.car.replug()


def come_home(car, km=100):
    car.car.drive(km=km, duration_s=HOUR)
    return car.run(HOUR + 60)


def test_a_car_that_sleeps_through_fresh_offers_gets_a_reset_and_then_a_first_charge(rig):
    car = rig(soc=70, quirks={"needs_first_charge": True}, port=ResettablePort)
    come_home(car.prices().run(60)).run_until("2026-01-06 06:00")
    assert (car.car.soc > 70, car.charger.resets) == (True, 1)
    come_home(car).run_until("2026-01-07 06:00")
    assert (car.car.soc > 70, car.charger.resets, car.alerts_seen) == (True, 1, {})


def test_a_car_that_is_known_to_need_it_gets_a_short_charge_at_plug_in(rig):
    car = rig(soc=70, quirks={"needs_first_charge": True}).prices().run(60)
    car.vehicle.says = {"needs_first_charge": True}
    assert come_home(car).run_until("2026-01-06 00:30").car.imported_kwh < 1
    assert (car.run_until("2026-01-06 06:00").car.soc > 70, car.alerts_seen) == (True, {})


@pytest.mark.parametrize("says", [{}, SILENT])
def test_the_cars_own_limit_is_no_fault(rig, says):
    car = rig(soc=60, quirks={"limit_soc": 80}).prices().run(60)
    car.vehicle.says = says
    car.run_until("2026-01-06 06:00")
    assert (car.status.reason, car.alerts_seen) == ("Charged to the car's own limit", {})


def test_the_cars_own_limit_is_planned_to_until_the_driver_raises_it(rig):
    car = rig(soc=60, quirks={"limit_soc": 80}).prices().run_until("2026-01-06 06:00")
    car.stop()
    car.boot()
    assert come_home(car, km=60).status.measured.own_limit_soc == 80
    assert max(slot.soc for slot in car.plan.slots) < 84
    car.command("driver", "ready_by", soc=95, time="23:00")
    assert "its own limit" in car.status.alerts["ready_by"]
    car.car.change_quirks(limit_soc=100)
    car.command("driver", "charge_now")
    assert (car.run(5 * HOUR).car.soc > 95, car.status.measured.own_limit_soc) == (True, None)


def test_a_car_that_stops_at_an_odd_level_is_a_fault_once_and_then_a_limit(rig):
    car = rig(soc=55, quirks={"limit_soc": 67.5}).prices().run_until("2026-01-06 06:00")
    assert "not_charging" in car.alerts_seen
    come_home(car, km=40).alerts_seen.clear()
    assert car.run_until("2026-01-07 06:00").alerts_seen == {}


@pytest.mark.parametrize("metered", [True, False])
def test_a_slow_car_is_planned_for_on_its_real_rate(rig, metered):
    car = rig(soc=30, battery={"charge_kw": 11}, quirks={"max_kw": 3.7}).prices()
    car.charger.says = {} if metered else {"power_kw": None}
    car.command("driver", "ready_by", soc=80, time="07:00")
    car.run_until("2026-01-06 01:45")
    assert "charges at only 3." in car.status.alerts["ready_by"]
    promised = float(car.status.summary.split(". ")[1].split(" %")[0])
    assert promised == pytest.approx(car.run_until("2026-01-06 07:00").car.soc, abs=2)


def test_a_slow_car_charges_outside_the_cheap_hours_to_keep_its_promise(rig):
    car = rig(soc=40, quirks={"max_kw": 3.7}).prices()
    car.command("driver", "ready_by", soc=72, time="07:15")
    assert car.run_until("2026-01-06 07:15").car.soc >= 72


@pytest.mark.parametrize("says", [{}, SILENT], ids=["live", "silent when parked"])
def test_the_capacity_is_learnt_from_the_meter_and_the_driver_is_told(rig, says):
    car = rig(soc=30, battery={"capacity_kwh": 40}, quirks={"capacity_kwh": 77})
    car.prices().run(60).vehicle.says = says
    car.run_until("2026-01-06 07:00").vehicle.says = {}
    come_home(car).vehicle.says = says
    assert car.status.measured.capacity_kwh == pytest.approx(77, rel=0.03)
    assert "capacity_kwh = 40" in car.status.alerts["capacity"]
    car.stop()
    car.boot()
    car.run(60).command("driver", "ready_by", soc=85, time="07:00")
    assert car.run_until("2026-01-07 07:00").car.soc >= 84.5


def test_a_capacity_that_is_about_right_is_left_alone(rig):
    car = rig(soc=20, quirks={"capacity_kwh": 64}).prices().run_until("2026-01-06 07:00")
    assert (car.status.measured.capacity_kwh, car.alerts_seen) == (None, {})


@pytest.mark.parametrize("factor", [2, 3])
def test_a_car_that_draws_on_more_phases_is_stepped_down_and_remembered(rig, factor):
    car = rig(soc=30, charger=STEPS, quirks={"draw_factor": factor}).run(60)
    car.command("grid", "limit", max_kw=4.2, end=car.time(1800))
    assert car.run(120, step_s=5).car.power_kw == pytest.approx(4.14)
    assert (car.run(HOUR).status.measured.phases, list(car.alerts_seen)) == (factor, ["no_prices"])
    car.stop()
    car.boot()
    car.run(60).command("grid", "limit", max_kw=4.2, end=car.time(1800))
    assert car.car.power_kw == pytest.approx(4.14)


class RoundingPort(Port):
    """As an e-Golf, which takes the nearest of four currents."""

    def set_power(self, kw):
        super().set_power(kw)
        self.car.offer(kw and min((1.15, 2.3, 2.99, 7.36), key=lambda step: abs(step - kw)))


def test_a_charger_that_rounds_up_is_stepped_down_and_stays_there(rig):
    car = rig(soc=30, charger=STEPS, port=RoundingPort).run(60)
    car.command("grid", "limit", max_kw=5.3, end=car.time(2 * HOUR))
    car.run(60, step_s=5)
    assert {car.run(10).car.power_kw for _ in range(300)} == {2.99}


def test_a_charger_that_takes_a_moment_is_not_stepped_down_or_logged_as_breaking(rig, tmp_path):
    car = rig(soc=30, charger=STEPS).prices().run_until("2026-01-06 01:30")
    car.charger.stuck = True
    car.command("grid", "limit", max_kw=4.2, end=car.time(1800))
    car.run(20, step_s=1).charger.stuck = False
    assert (car.run(900).kw, car.reason) == (pytest.approx(4.14), "limit")
    car.run(1800)
    (tmp_path / "config.toml").write_text('state_dir = "state"')
    ended = chargetide("audit", "-c", tmp_path / "config.toml", "--json").json["entries"][-1]
    assert ended["peak_kw"] == 4.14


@pytest.mark.parametrize("paused", [True, False])
def test_a_load_on_the_battery_at_the_reserve_does_not_chatter_the_contactor(rig, paused):
    car = rig(soc=20.1, quirks={"load_kw": 2}).prices()
    if paused:
        car.command("driver", "pause", end="23:00")
    assert starts(car.run(HOUR, step_s=5)) <= 4
    assert car.car.soc > 19.5


def test_a_flickering_fault_does_not_chatter_the_contactor_even_for_charge_now(rig):
    car = rig(soc=10).prices()
    car.command("driver", "charge_now")
    for flicker in range(180):
        car.charger.says = {"fault": "too hot"} if flicker % 2 else {}
        car.run(5)
    assert starts(car) <= 6


def test_an_aggregators_offset_is_not_booked_as_money(rig):
    car = rig(soc=85).prices()
    car.command("grid", "price_offset", per_kwh=-100, end=car.time(2 * HOUR))
    car.run(2 * HOUR)
    assert booked(car, "cost") == pytest.approx(0.30 * car.car.imported_kwh, rel=0.02)
    assert booked(car, "saved") == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("priced", [True, False])
def test_energy_that_flows_without_a_plan_is_booked_too(rig, priced):
    car = rig(soc=30)
    car.vehicle.says = SILENT
    (car.prices() if priced else car).run(HOUR, step_s=10)
    assert booked(car) == pytest.approx(7.4, rel=0.02)
    assert (booked(car, "cost"), booked(car, "saved")) == pytest.approx(
        (2.22 * priced, 0), abs=0.05
    )


def test_the_car_is_not_blamed_while_the_charger_cannot_be_reached(rig):
    car = rig(soc=80, stationary=True).prices().run(600)
    car.vehicle.says, car.charger.error = {"plugged": True, "charging": False}, "no answer"
    car.command("driver", "charge_now")
    assert "not_charging" not in car.run(HOUR, step_s=20).alerts_seen
    assert "own limit" not in car.status.reason
    car.vehicle.says, car.charger.error = {}, None
    assert car.run(HOUR).car.soc > 88


def test_a_wallbox_that_is_slow_to_dial_in_after_a_restart_loses_nothing(rig):
    car = rig(soc=60, stationary=True).prices().run(600)
    car.vehicle.says, car.charger.says = SILENT, {"plugged": None, "power_kw": None}
    car.stop()
    car.boot()
    car.run(100, step_s=10).charger.says = {}
    assert car.run(60, step_s=10).status.soc == pytest.approx(60, abs=1)


@pytest.mark.parametrize(
    ("factor", "max_kw", "limit_kw"), [(2, 2.07, 2), (2, 2.2, 2), (3, 5, 4.2), (3, 4.4, 4.2)]
)
def test_a_car_whose_own_maximum_hides_its_phases_is_stepped_down_in_time(
    rig, factor, max_kw, limit_kw
):
    car = rig(soc=30, charger=STEPS, quirks={"draw_factor": factor, "max_kw": max_kw}).run(60)
    car.command("grid", "limit", max_kw=limit_kw, end=car.time(1800))
    assert car.run(100, step_s=5).car.power_kw <= limit_kw


def test_a_voltage_that_creeps_up_is_not_taken_for_more_phases(rig):
    car = rig(soc=30, charger=STEPS, quirks={"draw_factor": 1.05}).run(60)
    car.command("grid", "limit", max_kw=5.1, end=car.time(HOUR))
    car.command("grid", "limit", max_kw=3, end=car.time(300))
    car.run(600, step_s=20).car.change_quirks(draw_factor=1.1)
    assert 4.5 < car.run(300, step_s=20).car.power_kw <= 5.1


def test_the_offer_stays_on_for_a_car_that_could_not_be_woken(rig):
    car = rig(soc=70).prices()
    car.car.sleep(math.inf)
    car.run_until("2026-01-06 05:30")
    assert (car.kw, "not_charging" in car.status.alerts) == (7.4, True)
    car.car.replug()
    assert (car.run(1800).kw, car.status.alerts) == (0, {})


def test_a_refusal_is_judged_afresh_after_the_charger_was_out_of_reach(rig):
    car = rig(soc=30)
    car.car.sleep(math.inf)
    assert "not_charging" in car.run(1800).status.alerts
    car.charger.error = "no answer"
    assert "not_charging" not in car.run(120).status.alerts
    car.charger.error = None
    assert "not_charging" in car.run(300).status.alerts


def test_a_restart_does_not_forget_that_a_silent_car_has_finished(rig):
    car = rig(soc=70, quirks={"limit_soc": 90, "capacity_kwh": 52}).run(60)
    car.vehicle.says = SILENT
    assert car.run(2 * HOUR).reason == "full"
    car.boot()
    assert (car.run(1800).reason, "not_charging" in car.alerts_seen) == ("full", False)


@pytest.mark.parametrize(("sleep", "exports"), [(2, True), (math.inf, False)])
def test_a_car_that_sleeps_through_a_discharge_is_woken_or_left_in_peace(rig, sleep, exports):
    car = rig(soc=80, battery={"discharge_kw": 7.4}).prices().run(600)
    car.car.sleep(sleep)
    car.command("grid", "dispatch", kw=-7.4, end=car.time(HOUR))
    car.run(1500, step_s=30)
    assert (car.car.power_kw < 0, car.alerts_seen) == (exports, {})
    assert sum(kw < 0 for *_, kw in car.runs()) == (3 if exports else 4)
