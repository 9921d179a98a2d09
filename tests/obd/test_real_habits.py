"""Cars whose 12 V supply does not show whether they are on, and adapters that misreport it."""

import pytest

from hw.vehicles.obd import elm327

HOUR_S = 3600
often_and_seldom = pytest.mark.parametrize("step_s", [15, 60])


def followed_to_the_end(rig, minutes, step_s, seen_within_s=60):
    """Drives at 60 km/h and parks away from the wallbox."""
    rig.car.drive(minutes, minutes * 60, plugs_in=False)
    trip = rig.run(minutes * 60 - step_s, step_s)
    assert all(reading.driving for reading in trip[seen_within_s // step_s :])
    assert trip[-1].soc == pytest.approx(rig.car.soc, abs=0.5)
    assert trip[-1].age_s == 0
    return trip


@often_and_seldom
@pytest.mark.parametrize("dip_v", [12.2, 12.6])
def test_a_trip_is_followed_through_a_dip_to_its_end(garage, step_s, dip_v):
    rig = garage("ioniq5_ev6")
    rig.adapter.set_options(dip_v=dip_v, dip_s=780, dip_every_s=960)
    followed_to_the_end(rig, 16, step_s)
    rig.run(300, step_s)
    assert rig.requests_in(4 * HOUR_S, step_s=120) == 0
    assert rig.read().driving is False
    assert not rig.adapter.violations


def test_a_long_standstill_in_a_dip_does_not_lose_a_car_that_gives_no_gear(garage):
    rig = garage("chevrolet_bolt")
    rig.car.drive(2, 120, plugs_in=False)
    rig.run(60, 30)
    rig.adapter.set_options(volts=12.5, switched_on=True)
    rig.run(420, 30)
    followed_to_the_end(rig, 5, 30)


def test_a_trip_from_home_is_seen_though_the_supply_never_rises(garage):
    rig = garage("kona_niro")
    rig.adapter.set_options(running_v=12.6)
    rig.run(120, 60)
    followed_to_the_end(rig, 5, 60)


def test_a_charging_car_is_read_through_a_dip(garage):
    rig = garage("ioniq5_ev6")
    rig.adapter.set_options(dip_s=900)
    rig.car.offer(7.4)
    readings = rig.run(1500, 60)
    assert all(reading.charging and reading.age_s == 0 for reading in readings)


def test_a_car_with_an_alarm_is_followed_through_a_dip(garage):
    rig = garage("vw_meb")
    rig.adapter.set_options(dip_s=180, dip_every_s=360)
    rig.run(20, 10)
    followed_to_the_end(rig, 6, 10, seen_within_s=100)
    assert not rig.adapter.violations


@often_and_seldom
@pytest.mark.parametrize(("profile", "volts"), [("ioniq5_ev6", 13.2), ("nissan_leaf", 13.0)])
def test_a_low_running_level_and_a_wait_in_park_do_not_hide_a_trip(garage, profile, volts, step_s):
    rig = garage(profile)
    rig.car.unplug()
    rig.run(600, 300)
    rig.adapter.set_options(running_v=volts, switched_on=True)
    rig.run(20, 10)
    rig.adapter.set_options(switched_on=False)
    followed_to_the_end(rig, 5, step_s)
    rig.run(180, 60)  # a short stop, after which the supply is still above its resting level
    followed_to_the_end(rig, 5, step_s)


@pytest.mark.parametrize("plugged", [True, False])
@pytest.mark.parametrize(("minutes", "within_s"), [(25, 60), (180, 300)])
def test_a_trip_that_follows_preheating_is_seen(garage, plugged, minutes, within_s):
    rig = garage("nissan_leaf")
    rig.has_wallbox = plugged
    rig.run(HOUR_S, 300)
    rig.adapter.set_options(topping_up=True, running_v=13.0)
    rig.run(600, 60)
    assert all(reading.driving is False for reading in rig.run(minutes * 60 - 600, 60))
    followed_to_the_end(rig, 10, 60, within_s)


def test_a_lithium_battery_is_learnt_once_and_then_left_to_sleep(garage, tmp_path):
    for started_before in (False, True):
        rig = garage("nissan_leaf", state_dir=tmp_path)
        rig.adapter.set_options(resting_v=13.2)
        rig.car.unplug()
        if not started_before:
            rig.run(1.5 * HOUR_S, 300)
        assert rig.requests_in(HOUR_S, 300) == 0
        followed_to_the_end(rig, 5, 60)
        rig.run(300, 60)
        asked = rig.adapter.requests
        assert all(reading.driving is False for reading in rig.run(8 * HOUR_S, 300))
        assert rig.adapter.requests == asked


def test_a_long_silent_charge_at_13_volts_is_not_learnt_as_the_resting_level(garage):
    rig = garage("nissan_leaf")
    rig.has_wallbox = False  # a relay, which sees neither plug nor power
    rig.adapter.set_options(running_v=13.0, silent_when_off=True)
    rig.run(8 * HOUR_S, 300)
    rig.car.offer(3.7)
    assert all(reading.driving is False for reading in rig.run(4 * HOUR_S, 300)[3:])
    followed_to_the_end(rig, 10, 60, seen_within_s=300)


@pytest.mark.parametrize(
    "fault", [{"no_voltmeter": True}, {"stuck_v": 12.5}, {"stuck_v": 14.4}, {"stuck_v": 0}], ids=str
)
def test_without_a_working_voltmeter_trips_are_read_and_the_plugged_car_sleeps(garage, fault):
    rig = garage("nissan_leaf")
    rig.adapter.set_options(**fault)
    rig.run(2 * HOUR_S, 300)
    followed_to_the_end(rig, 40, 60)
    at_work = rig.run(3 * HOUR_S, 60)
    assert at_work[20].driving is False
    assert at_work[-1].driving is None  # it is asked so seldom that a short trip would be missed
    assert rig.requests_in(HOUR_S, 300) <= 4 + 7
    followed_to_the_end(rig, 20, 60, seen_within_s=900)
    rig.car.plug()
    rig.run(900, 60)
    assert rig.requests_in(10 * HOUR_S, 300) == 0
    assert rig.read().driving is False


def test_a_voltmeter_that_has_never_moved_is_given_up_after_a_day(garage):
    rig = garage("nissan_leaf")
    rig.has_wallbox = False
    rig.adapter.set_options(stuck_v=12.5)
    rig.run(25 * HOUR_S, 900)
    followed_to_the_end(rig, 20, 60, seen_within_s=900)


def test_a_steady_supply_over_a_long_weekend_is_no_stuck_voltmeter(garage):
    rig = garage("nissan_leaf")
    rig.has_wallbox = False
    rig.read()
    followed_to_the_end(rig, 3, 60)
    rig.run(600, 60)
    assert rig.requests_in(72 * HOUR_S, 3600) == 0


@pytest.mark.parametrize("spike_v", [4.1, 11.9, 14.4, 25.5])
def test_a_false_voltage_neither_wakes_the_car_nor_ends_a_trip(garage, spike_v):
    rig = garage("nissan_leaf")
    rig.adapter.set_options(spike_v=spike_v, spike_every_s=5400)
    assert all(reading.driving is False for reading in rig.run(8 * HOUR_S, 300))
    assert rig.adapter.requests == 0
    rig.adapter.set_options(spike_every_s=120)
    followed_to_the_end(rig, 6, 60)


@pytest.mark.parametrize("volts", [4.1, 11.9])
def test_a_sag_that_lasts_a_minute_does_not_wake_the_car(garage, volts):
    rig = garage("nissan_leaf")
    for level in [None, None, volts, None] * 3:
        rig.adapter.set_options(volts=level)
        assert rig.run(60, 30)[-1].driving is False
    assert rig.adapter.requests == 0


def test_late_replies_of_a_slow_adapter_are_drained(garage, monkeypatch):
    monkeypatch.setattr(elm327, "PROBE_TIMEOUT_S", 0.1)  # a fifth of 0.5 and 0.6 s
    rig = garage("chevrolet_bolt")
    rig.adapter.set_options(round_trip_s=0.12)
    assert rig.driver.voltage() == 12.5
    assert rig.adapter.heard.count("ATZ") == 1


@pytest.mark.parametrize("profile", ["kona_niro", "nissan_leaf"])
@pytest.mark.parametrize(
    "fault", [{"joins_frames": True}, {"error_line": "CAN ERROR"}, {"error_line": "BUFFER FULL"}]
)
def test_whole_frames_are_kept_from_an_untidy_reply(garage, profile, fault):
    rig = garage(profile)
    rig.adapter.set_options(**fault)
    rig.car.drive(50, HOUR_S)
    assert rig.read().soc == pytest.approx(60, abs=0.01)


def test_a_second_generation_niro_that_takes_a_kilowatt_is_not_said_to_be_idle(garage):
    rig = garage("kona_niro")
    rig.car.offer(1)
    # Synthetic: -2.7 A into the pack, with the relay and ignition bits clear.
    rest = [f"7EC2{number}{'00' * 7}" for number in range(3, 9)]
    start = ["7EC103E620101EFFBE7", "7EC21ED780000000000", "7EC22FFE50EE20E0C0D"]
    rig.adapter.recorded["7E4", "220101"] = start + rest
    reading = rig.read()
    assert (reading.soc, reading.charging) == (60, None)


@pytest.mark.parametrize("profile", ["standard", "standard_29bit"])
@pytest.mark.parametrize("has_wallbox", [True, False])
def test_an_unknown_car_is_not_asked_while_it_charges_locked(garage, profile, has_wallbox):
    rig = garage(profile)
    rig.has_wallbox = has_wallbox
    rig.adapter.set_options(alarm=True)
    rig.car.offer(7.4)
    assert rig.requests_in(600, 10) == 0


def test_an_unknown_car_is_read_from_home_until_it_stands_still(garage):
    rig = garage("standard")
    rig.adapter.set_options(alarm=True)
    rig.run(20)
    followed_to_the_end(rig, 4, 5, seen_within_s=95)
    rig.car.plug(dc_kw=50)
    assert rig.run(600, 10)[-1].driving is None
    assert not rig.adapter.violations


@pytest.mark.parametrize(("raw", "dashboard"), [(20, 7.4), (59, 55), (95.9, 100), (10, 0)])
def test_a_leafs_state_of_charge_is_the_dashboards(garage, raw, dashboard):
    rig = garage("nissan_leaf")
    rig.car.drive(50, HOUR_S)
    data = "00" * 27 + f"{round(raw * 10000):06X}" + "00" * 19
    rest = [f"7BB2{n + 1}{data[14 * n : 14 * n + 14]}" for n in range(7)]
    rig.adapter.recorded["79B", "2101"] = ["7BB1035610100000000", *rest]
    assert rig.read().soc == pytest.approx(dashboard, abs=0.1)


@often_and_seldom
def test_a_ze1_is_known_not_to_have_run_from_parking_through_a_silent_charge(garage, step_s):
    rig = garage("nissan_leaf")
    rig.adapter.set_options(silent_when_off=True, running_v=13.0)
    followed_to_the_end(rig, 5, step_s)
    rig.run(180, step_s)
    parked = rig.run(1020, step_s)
    rig.car.plug()
    rig.car.offer(7.4)
    parked += rig.run(300, step_s)
    asked = rig.adapter.requests
    parked += rig.run(3 * HOUR_S, 300)
    assert {(reading.driving, reading.soc) for reading in parked} == {(False, None)}
    assert rig.adapter.requests - asked <= 3 * 20


def test_a_vw_on_the_ignition_is_known_not_to_have_run_once_it_is_parked(
    garage, profile_file, monkeypatch
):
    rig = garage(profile_file('extends = "vw_meb"\nswitched_supply = true'))
    rig.adapter.set_options(dip_s=180, dip_every_s=300)
    followed_to_the_end(rig, 5, 60)
    for timeout in ("PROBE_TIMEOUT_S", "COMMAND_TIMEOUT_S"):
        monkeypatch.setattr(elm327, timeout, 0.002)
    assert all(reading.driving is False for reading in rig.run(1200, 60))
    assert not rig.adapter.violations


@pytest.mark.parametrize(
    "settings", [{"profile": "mg4"}, {"profile": "kona_niro", "listen_only": True}]
)
def test_a_car_that_runs_unasked_is_never_said_to_be_parked(garage, settings):
    rig = garage(**settings)
    rig.adapter.set_options(running_v=13.2, dip_s=480)
    rig.car.drive(40, 2400, plugs_in=False)
    assert {reading.driving for reading in rig.run(2340, 60)} == {None}
    assert rig.run(HOUR_S, 60)[30].driving is False


def test_a_car_that_is_lost_at_speed_under_min_voltage_is_not_said_to_be_parked(garage):
    rig = garage("ioniq5_ev6", min_voltage=12.8)
    rig.adapter.set_options(dip_s=780, dip_every_s=960)
    rig.car.drive(16, 960)
    assert {reading.driving for reading in rig.run(900, 60)[4:]} == {None}
