"""Situations from the bug reports of other charge controllers."""

import pytest

from tests.support.rig import HOUR, local, night_prices

MIDNIGHT = local("2026-01-06 00:00")


def charges(car):
    return [(start, end) for start, end, kw in car.runs() if kw]


def test_a_missed_weekly_target_is_pursued_past_its_time(rig):
    # evcc-io/evcc#24339
    car = rig(soc=60, stationary=True, start=local("2026-01-06 06:30")).prices()
    car.command("driver", "ready_by", soc=80, time="07:00", days=["tue", "wed"])
    assert car.run(2 * HOUR).car.soc >= 80
    assert len(charges(car)) == 1


@pytest.mark.parametrize("fields", [{}, {"soc": 95, "time": "23:00"}])
@pytest.mark.parametrize("raised_first", [False, True])
def test_a_limit_that_is_raised_in_the_car_lets_the_command_finish(rig, fields, raised_first):
    # ngardiner/TWCManager#132, evcc-io/evcc#7701
    car = rig(soc=78, stationary=True, quirks={"limit_soc": 80}).prices()
    car.command("driver", "charge_now")
    car.run(HOUR / 2).command("driver", "cancel")
    if raised_first:
        car.car.change_quirks(limit_soc=100)
    car.command("driver", "ready_by" if fields else "charge_now", **fields)
    if not raised_first:
        car.run_until("2026-01-05 20:30").car.change_quirks(limit_soc=100)
    assert car.run_until("2026-01-05 23:00").car.soc >= 95
    assert "not_charging" not in car.alerts_seen


def test_a_missed_target_is_not_taken_up_again_after_a_trip(rig):
    # evcc-io/evcc#15027
    car = rig(soc=55, stationary=True, start=local("2026-01-06 08:00")).prices()
    car.command("driver", "ready_by", soc=90, time="09:00")
    car.run(HOUR / 2).car.drive(km=20, duration_s=HOUR)
    assert car.run(1.5 * HOUR).reason == "waiting"
    assert car.status.alerts == {}


def test_a_plug_signal_that_drops_for_a_moment_does_not_end_a_missed_target(rig):
    # fredli74/smartcharge-dev#430
    car = rig(soc=60, stationary=True, start=local("2026-01-06 06:50")).prices()
    car.command("driver", "ready_by", soc=80, time="07:00")
    car.run(1200).charger.says = {"plugged": False}
    car.run(20, step_s=10).charger.says = {}
    assert car.run(2 * HOUR).car.soc >= 80


@pytest.mark.parametrize(("back", "reason"), [("09:10", "ready_by"), ("17:30", "waiting")])
def test_after_a_long_time_off_only_a_target_that_was_just_missed_is_pursued(rig, back, reason):
    # evcc-io/evcc#15027
    car = rig(soc=60, stationary=True, start=local("2026-01-06 07:30")).prices()
    car.command("driver", "ready_by", soc=90, time="09:00")
    car.run(600).stop()
    car.car.offer(0)
    car.wait(local(f"2026-01-06 {back}") - car.now)
    car.boot()
    assert car.run(600).reason == reason


def test_a_car_that_is_plugged_in_after_the_cheap_hours_still_meets_its_target(rig):
    # jonasbkarlsson/ev_smart_charging#172
    car = rig(soc=55, stationary=True, start=local("2026-01-06 04:50")).prices()
    car.car.unplug()
    car.command("driver", "ready_by", soc=70, time="07:30")
    assert "Plug the car in" in car.run(HOUR / 2).status.alerts["ready_by"]
    car.car.plug()
    assert car.run_until("2026-01-06 07:30").car.soc >= 70


def test_new_prices_at_midnight_do_not_interrupt_a_charge(rig):
    # jonasbkarlsson/ev_smart_charging#124
    car = rig(soc=30, stationary=True, start=MIDNIGHT - HOUR / 2).prices(night_prices(days=1))
    car.command("driver", "ready_by", soc=90, time="05:00")
    car.run(HOUR / 2).prices(night_prices(local("2026-01-07 00:00"), days=1)).run(HOUR / 2)
    assert [end for _, end in charges(car)] == [car.now]


@pytest.mark.parametrize("report_every_s", [60, 80])
def test_a_meter_that_reports_seldom_does_not_make_a_car_seem_slow(rig, report_every_s):
    # evcc-io/evcc#19440
    car = rig(soc=60, stationary=True, start=MIDNIGHT + HOUR / 2).prices()
    car.command("driver", "pause", end="01:00")
    car.command("driver", "ready_by", soc=88, time="03:45")
    assert car.run(HOUR, step_s=report_every_s).alerts_seen == {}


def test_a_charge_ends_with_the_cheap_hours_though_the_battery_is_not_full(rig):
    # springfall2008/batpred#1958
    car = rig(soc=65, stationary=True, start=local("2026-01-06 04:00")).prices().run(2 * HOUR)
    assert charges(car) == [(local("2026-01-06 04:00"), local("2026-01-06 05:00"))]


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_a_weekly_target_keeps_its_local_time_when_the_clocks_change(rig, day):
    # evcc-io/evcc#29799
    start = local(f"{day} 00:30")
    car = rig(soc=30, stationary=True, start=start).prices(night_prices(start))
    car.command("driver", "ready_by", soc=80, time="07:00", days=["sun"])
    assert car.daemon.view.plan.request.constraints.deadlines[0].due == local(f"{day} 07:00")
    assert car.run(local(f"{day} 07:00") - car.now, step_s=120).car.soc >= 80


@pytest.mark.parametrize("false_soc", [82, 157])
def test_a_spike_past_the_target_neither_stops_the_charge_nor_ends_the_target(rig, false_soc):
    # evcc-io/evcc#32446, evcc-io/evcc#12439
    start = local("2026-01-06 06:50")
    car = rig(soc=60, stationary=True, start=start, battery={"max_soc": 80}).prices()
    car.command("driver", "ready_by", soc=80, time="07:00")
    car.run(900).vehicle.says = {"soc": false_soc}
    car.run(30, step_s=10).vehicle.says = {}
    assert car.run(2 * HOUR).car.soc == pytest.approx(80, abs=0.5)
    assert len(charges(car)) == 1


def test_a_car_that_comes_home_claiming_to_be_full_is_charged(rig):
    # evcc-io/evcc#27538
    car = rig(soc=45, stationary=True).prices()
    car.car.drive(km=30, duration_s=1800)
    car.run(1740).wait(60)
    car.vehicle.says = {"soc": 100}
    assert car.run(600).kw > 0
    assert "no_soc" in car.status.alerts


@pytest.mark.parametrize("power_cut", [False, True])
def test_a_false_full_battery_is_still_doubted_after_a_restart(rig, power_cut):
    # evcc-io/evcc#27538
    car = rig(soc=45, stationary=True).prices().run(600)
    car.vehicle.says = {"soc": 100}
    assert "no_soc" in car.run(300).status.alerts
    for _ in range(2):
        if not power_cut:
            car.stop()
        car.wait(30)
        car.boot()
        assert (car.run(300).reason, list(car.status.alerts)) == ("no_soc", ["no_soc"])
    car.vehicle.says = {}
    assert car.run(120).status.alerts == {}


def test_a_car_that_has_only_ever_reported_zero_is_found_out(rig):
    # evcc-io/evcc#32341
    car = rig(soc=60, stationary=True, quirks={"reported_soc": 0}).prices().run(HOUR)
    assert car.status.soc is None
    assert "no_soc" in car.status.alerts


def test_a_meter_that_drops_to_zero_does_not_stop_a_car_that_is_charging(rig):
    # home-assistant/core#69320
    start = MIDNIGHT + HOUR
    car = rig(soc=45, stationary=True, start=start, battery={"max_soc": 70}).prices().run(180)
    car.charger.says = {"power_kw": 0.0}
    for _ in range(180):
        car.wait(60)
        car.vehicle.says = {"soc": int(car.car.soc)}
        car.step()
    assert car.car.soc >= 70
    assert (car.alerts_seen, car.status.measured.own_limit_soc) == ({}, None)


def test_a_meter_that_keeps_its_last_value_in_a_pause_does_not_fill_the_estimate(rig):
    # snaptec/openWB#2296, evcc-io/evcc#23878
    start = local("2026-01-05 22:00")
    car = rig(soc=55, stationary=True, start=start, battery={"max_soc": 80}).prices().run(60)
    car.vehicle.says, car.charger.says = {"soc": None}, {"power_kw": 7.4}
    assert "unwanted_power" in car.run_until("2026-01-06 00:59").status.alerts
    car.charger.says = {}
    assert car.run_until("2026-01-06 04:00").car.soc == pytest.approx(80, abs=1)


def test_a_restart_does_not_start_a_charge_while_the_car_is_yet_to_answer(rig):
    # evcc-io/evcc#27277
    car = rig(soc=60, stationary=True).prices().run(600)
    car.stop()
    car.wait(30)
    car.vehicle.says = {"soc": None}
    car.boot()
    assert charges(car.run(120, step_s=5)) == []


def test_a_charger_with_no_meter_that_does_not_stop_is_reported(rig):
    # evcc-io/evcc#30561
    car = rig(soc=78, battery={"max_soc": 80}).prices()
    car.charger.says = {"power_kw": None}
    car.command("driver", "charge_now")
    car.run(60).charger.stuck = True
    assert "unwanted_power" in car.run(HOUR).status.alerts
    car.car.offer(0)
    assert car.run(2 * HOUR).status.alerts == {}


def test_a_cloud_that_is_an_hour_behind_does_not_make_our_car_a_guest(rig):
    # evcc-io/evcc#30665, evcc-io/evcc#33548
    car = rig(soc=85, stationary=True).prices()
    car.car.drive(km=30, duration_s=1800)
    last_report = {"plugged": False, "soc": car.run(1740).car.soc, "at_home": None}
    for minute in range(1, 60):
        car.vehicle.says = last_report | {"age_s": 60 * minute}
        car.wait(60)
        assert not car.step().status.guest
    assert car.reason == "waiting"


def test_a_car_that_keeps_to_its_own_timer_is_reported_and_charges_when_that_allows(rig):
    # openvehicles/Open-Vehicle-Monitoring-System-3#696
    car = rig(soc=60, stationary=True, start=MIDNIGHT + HOUR, quirks={"limit_soc": 1}).prices()
    assert "own timer" in car.run(HOUR / 2).status.alerts["not_charging"]
    car.car.change_quirks(limit_soc=100)
    assert car.run(HOUR / 2).car.soc > 65
    assert car.status.alerts == {}


@pytest.mark.parametrize("drop", [1.8, 4])
def test_a_reading_that_drops_at_each_stop_neither_chatters_nor_raises_an_alert(rig, drop):
    # evcc-io/evcc#19917
    car = rig(soc=72, stationary=True, start=MIDNIGHT + HOUR, battery={"max_soc": 80}).prices()
    car.command("driver", "ready_by", soc=80, time="04:00")
    for _ in range(190):
        car.wait(60)
        car.vehicle.says = {"soc": car.car.soc + (drop if car.kw else 0)}
        car.step()
    assert len(charges(car)) <= 3
    assert car.alerts_seen == {}


@pytest.mark.parametrize("end_soc", [97, 99])
def test_a_car_that_finishes_just_short_of_100_has_met_that_target(rig, end_soc):
    # evcc-io/evcc#19917, at the top of the battery
    car = rig(soc=94, stationary=True, start=MIDNIGHT + HOUR, quirks={"limit_soc": end_soc})
    car.prices().command("driver", "ready_by", soc=100, time="03:00")
    assert car.run(2.5 * HOUR).alerts_seen == {}


def test_heating_the_cabin_after_the_target_is_reached_is_made_up_for(rig):
    # evcc-io/evcc#26086
    start = local("2026-01-06 04:30")
    car = rig(soc=78, stationary=True, start=start, battery={"max_soc": 80}).prices()
    car.command("driver", "ready_by", soc=80, time="07:00")
    car.run_until("2026-01-06 06:20").car.change_quirks(load_kw=5)
    assert car.run_until("2026-01-06 07:00").car.soc >= 78
