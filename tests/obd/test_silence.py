"""When the car is asked, and above all when it is not."""

import pytest

from hw.devices import Reading
from hw.vehicles.obd import elm327
from hw.vehicles.obd.profile import builtin_profiles, load_profile

HOUR_S = 3600
NO_ALARM = [name for name in builtin_profiles() if not load_profile(name).alarm]
ONLY_SOC = """
name = "Gives no speed"
alarm = false
[[query]]
header = "7DF"
request = "015B"
soc = { byte = 0, scale = 0.392 }
"""


def last_soc(readings):
    return [reading.soc for reading in readings if reading.soc is not None][-1]


@pytest.fixture
def switched(garage, profile_file):
    return lambda car: garage(profile_file(f'extends = "{car}"\nswitched_supply = true'))


@pytest.mark.parametrize("profile", [*NO_ALARM, "standard", "standard_29bit"])
def test_a_trip_is_followed_to_its_end_and_then_the_car_is_left_to_sleep(garage, profile):
    rig = garage(profile, alarm=False)
    assert rig.requests_in(60) == 0
    rig.car.drive(1, 60, plugs_in=False)
    trip = rig.run(55)
    assert all(reading.driving for reading in trip)
    assert trip[-1].speed_kmh == pytest.approx(60, abs=0.5)
    assert last_soc(trip + rig.run(60)) == pytest.approx(rig.car.soc, abs=0.4)
    assert rig.requests_in(8 * HOUR_S, step_s=300) == 0
    assert rig.read() == Reading(driving=False, needs_first_charge="zoe" in profile)
    assert {reading.needs_first_charge for reading in trip} == {"zoe" in profile}
    assert not rig.adapter.violations


def test_a_car_that_answers_when_off_is_still_left_alone(garage):
    rig = garage("ioniq5_ev6")
    rig.adapter.port.answers_when_off = True
    rig.car.drive(1, 60, plugs_in=False)
    rig.run(65)
    assert rig.requests_in(HOUR_S, step_s=10) == 0


@pytest.mark.parametrize("answers", [False, True])
def test_a_high_supply_does_not_prove_that_the_car_is_on(garage, answers):
    rig = garage("nissan_leaf")
    rig.adapter.port.answers_when_off, rig.adapter.port.volts = answers, 14.4
    assert 0 < rig.requests_in(1.5 * HOUR_S, step_s=30) <= 11 * 7
    assert rig.requests_in(12 * HOUR_S, step_s=300) == 0


def test_a_battery_that_recovers_from_each_request_does_not_bring_on_the_next(garage):
    rig = garage("chevrolet_bolt")
    rig.has_wallbox = False

    def requests_in_minutes(minutes):
        before = rig.adapter.requests
        for volts in [12.5, 13.0] * (minutes // 2):
            rig.adapter.port.volts = volts
            rig.run(60, step_s=30)
        return rig.adapter.requests - before

    assert requests_in_minutes(10) > 0
    assert requests_in_minutes(46) <= 3 + 5  # one a quarter of an hour, of which one is a round


def test_nothing_is_asked_under_the_floor_even_on_the_road(garage):
    rig = garage("nissan_leaf", min_voltage=13.0)
    rig.car.drive(50, HOUR_S)
    assert rig.requests_in(10) > 0
    rig.adapter.port.volts = 12.9
    assert rig.requests_in(30) == 0
    rig.adapter.port.volts = 13.0
    assert rig.run(5)[-1].driving


def test_a_car_that_was_warmed_up_is_noticed_when_it_leaves(garage):
    rig = garage("nissan_leaf")
    rig.car.unplug()
    rig.adapter.port.topping_up = True
    rig.run(900, step_s=15)
    rig.car.drive(10, 900)
    assert rig.run(330, step_s=15)[-1].driving


def test_a_driver_who_waits_before_setting_off_is_followed_from_the_start(garage):
    rig = garage("ioniq5_ev6")
    rig.car.unplug()
    rig.adapter.port.switched_on = True
    rig.run(120)
    rig.car.drive(10, 900)
    assert rig.run(5)[-1].driving


def test_a_charging_car_is_read_at_once_and_then_each_minute(garage):
    rig = garage("nissan_leaf")
    rig.run(60)
    rig.car.offer(7.4)
    first = rig.run(5)[-1]
    assert (first.plugged, first.charging, first.dc, first.driving) == (True, True, False, False)
    assert rig.run(30)[-1].age_s == 30
    assert rig.requests_in(600) == 10 * 7


@pytest.mark.parametrize("profile", ["nissan_leaf", "kona_niro", "ioniq5_ev6", "chevrolet_bolt"])
def test_a_fast_charger_is_recognised(garage, profile):
    rig = garage(profile)
    rig.car.plug(dc_kw=50)
    assert rig.read().dc is True


def test_no_data_is_unknown_and_not_unplugged(garage):
    rig = garage("nissan_leaf")
    rig.adapter.port.topping_up = True
    rig.has_wallbox = False
    assert rig.read() == Reading(driving=False)
    assert rig.adapter.requests > 0


def test_a_car_that_gives_no_speed_is_seen_to_drive_by_its_falling_charge(garage, profile_file):
    rig = garage(profile_file(ONLY_SOC))
    rig.car.drive(20, 1200, plugs_in=False)
    trip = rig.run(1195)
    assert trip[0].driving is None
    assert all(reading.driving for reading in trip[20:])
    assert last_soc(trip) == pytest.approx(rig.car.soc, abs=0.4)
    assert rig.run(120)[-1].driving is False


def test_a_placeholder_does_not_swap_the_displayed_charge_for_the_raw_one(garage):
    rig = garage("chevrolet_bolt")
    rig.car.drive(50, HOUR_S)
    assert rig.read().soc == 60
    rig.adapter.recorded["7E4", "228334"] = ["7EC0462833400"]
    assert rig.run(5)[-1].soc is None


def test_the_second_source_serves_a_car_that_lacks_the_first(garage):
    rig = garage("chevrolet_bolt")
    rig.adapter.recorded["7E4", "228334"] = ["NO DATA"]
    rig.car.drive(50, HOUR_S)
    assert all(reading.soc for reading in rig.run(120))
    assert rig.adapter.heard.count("228334") <= 5


def test_listen_only_sends_no_request_and_never_joins_the_bus(garage):
    rig = garage("nissan_leaf", listen_only=True)
    rig.car.drive(50, HOUR_S)
    assert rig.requests_in(300) == 0
    assert rig.vehicle.diagnose()[-1][:2] == ("car", True)
    assert not any(command.startswith("ATSP") for command in rig.adapter.heard)


@pytest.mark.parametrize("profile", ["vw_meb", "mg4"])
@pytest.mark.parametrize("has_wallbox", [True, False])
def test_a_parked_car_with_an_alarm_is_never_asked(garage, profile, has_wallbox):
    rig = garage(profile)
    rig.has_wallbox = has_wallbox
    rig.car.offer(7.4)  # charging at home
    rig.run(900, step_s=10)
    rig.car.offer(0)
    rig.run(900, step_s=10)
    rig.car.unplug()  # left in the street, where it later tops up
    rig.run(900, step_s=10)
    rig.adapter.port.topping_up = True
    rig.run(900, step_s=10)
    rig.car.plug(dc_kw=50)  # on a public charger
    rig.run(900, step_s=10)
    rig.vehicle.diagnose()
    assert rig.adapter.requests == 0


def test_a_car_with_an_alarm_is_followed_from_home_and_not_into_a_public_charge(garage):
    rig = garage("vw_meb")
    rig.run(60)
    rig.car.drive(10, 600, plugs_in=False)
    assert rig.requests_in(85) == 0
    assert last_soc(rig.run(510)) == pytest.approx(rig.car.soc, abs=0.4)
    rig.car.plug(dc_kw=50)
    assert rig.requests_in(1800) == 1  # the one that finds it switched off, within five seconds
    assert not rig.adapter.violations
    assert "ATPC" in rig.adapter.heard


def test_what_remains_is_one_request_if_the_converter_runs_on_after_an_unplugging(garage):
    rig = garage("vw_meb")
    rig.run(60)
    rig.car.unplug()
    rig.adapter.port.topping_up = True
    assert rig.requests_in(HOUR_S, step_s=10) == 1


def test_a_car_with_an_alarm_that_parked_while_the_adapter_was_lost_is_not_asked(garage):
    rig = garage("vw_meb")
    rig.run(60)
    rig.car.drive(10, 600, plugs_in=False)
    assert rig.run(300)[-1].driving
    rig.clock.advance(600)
    rig.car.plug(dc_kw=50)
    assert rig.requests_in(600) == 0


def test_a_wallbox_that_comes_back_into_reach_is_no_unplugging(garage):
    rig = garage("vw_meb")
    rig.run(60)
    rig.has_wallbox = False
    rig.car.unplug()
    rig.run(600)
    rig.has_wallbox = rig.adapter.port.topping_up = True
    assert rig.requests_in(600) == 0


@pytest.mark.parametrize("profile", ["vw_meb", "mg4"])
def test_an_adapter_on_the_ignition_reads_the_way_home_and_nothing_else(switched, profile):
    rig = switched(profile)
    rig.car.drive(1, 60, plugs_in=False)
    rig.run(55)
    rig.car.plug(dc_kw=50)
    rig.adapter.pull_cable()  # a Bluetooth adapter without power has no port
    assert rig.requests_in(600, step_s=60) == 0
    rig.adapter.reconnect()
    rig.car.drive(10, 600)
    assert last_soc(rig.run(595)) == pytest.approx(rig.car.soc, abs=0.4)
    assert not rig.adapter.violations


def test_an_adapter_without_power_is_no_fault_when_it_is_on_the_ignition(switched, monkeypatch):
    monkeypatch.setattr(elm327, "PROBE_TIMEOUT_S", 0.01)
    rig = switched("vw_meb")
    rig.car.unplug()
    assert rig.read() == Reading(driving=False)


def test_without_a_voltmeter_the_ignition_is_trusted_once_the_adapter_has_been_off(switched):
    rig = switched("vw_meb")
    rig.adapter.set_options(no_voltmeter=True)
    rig.car.drive(50, HOUR_S)
    assert rig.requests_in(30) == 0  # USB may be what powers it
    rig.adapter.pull_cable()
    rig.run(5)
    rig.adapter.reconnect()
    assert rig.run(5)[-1].driving


def test_a_guests_charge_and_a_standby_draw_do_not_keep_the_car_awake(garage):
    rig = garage("kona_niro")
    rig.adapter.set_options(answers_when_off=True)
    for power_kw, wakeups in [(0.3, 0), (7.4, 1)]:
        for _ in range(60):
            rig.clock.advance(60)
            rig.vehicle.read(Reading(plugged=True, power_kw=power_kw))
        assert rig.adapter.wakeups == wakeups
    assert rig.adapter.requests <= 5


def test_the_displayed_state_of_charge_wins_though_the_other_is_asked_first(garage):
    rig = garage("kona_niro")
    rig.car.drive(50, HOUR_S)
    rest = [f"7EC2{number}{'64' * 7}" for number in range(1, 7)]
    rig.adapter.recorded["7E4", "220105"] = ["7EC102E620105646464", *rest]
    assert {reading.soc for reading in rig.run(15)} == {50}


@pytest.mark.parametrize(
    ("settings", "reports"),
    [
        ({"profile": "kona_niro"}, True),
        ({"profile": "kona_niro", "listen_only": True}, False),
        ({"profile": "kona_niro", "alarm": True}, False),
        ({"profile": "vw_meb"}, False),
        ({"profile": "standard"}, False),
        ({"profile": "standard", "alarm": False}, True),
    ],
)
def test_it_says_whether_the_car_can_be_read_while_it_charges(garage, settings, reports):
    assert garage(**settings).vehicle.reports_while_charging is reports


@pytest.mark.parametrize("ze1", [True, False])
def test_a_leaf_counts_as_silent_while_charging_until_it_shows_its_age(garage, tmp_path, ze1):
    rig = garage("nissan_leaf", state_dir=tmp_path)
    rig.adapter.set_options(silent_when_off=ze1)
    assert rig.vehicle.reports_while_charging is False
    rig.car.drive(50, HOUR_S)
    assert rig.read().soc == pytest.approx(60)
    assert garage("nissan_leaf", state_dir=tmp_path).vehicle.reports_while_charging is not ze1


@pytest.mark.parametrize("settings", [{"profile": "mg4"}, {"profile": "standard", "alarm": True}])
def test_a_known_alarm_is_not_risked_on_a_speed_alone(garage, settings):
    rig = garage(**settings)
    rig.run(20)
    rig.car.drive(10, 600)
    assert rig.requests_in(300, step_s=10) == 0


def test_surface_charge_after_an_unplugging_is_not_taken_for_a_departure(garage):
    rig = garage("vw_meb")
    rig.adapter.port.volts = 13.2
    rig.run(60)
    rig.car.unplug()
    assert rig.requests_in(600, step_s=10) == 0


@pytest.mark.parametrize("saved", ['"13.2"', "NaN", "99.0", "[]", "true"])
def test_a_corrupted_resting_level_is_ignored(garage, tmp_path, saved):
    text = f'{{"version": 1, "values": {{"resting_v": {saved}, "stuck_v": {saved}}}}}'
    (tmp_path / "device-obd.json").write_text(text)
    rig = garage("nissan_leaf", state_dir=tmp_path)
    assert rig.requests_in(120, step_s=60) == 0
    rig.car.drive(50, HOUR_S)
    assert rig.run(5)[-1].driving


@pytest.mark.parametrize(
    ("request_", "frame"), [("221304", "79A0462130480"), ("22114E", "79A0462114E02")]
)
def test_a_car_that_wrongly_says_it_is_on_or_charging_is_left_to_sleep(garage, request_, frame):
    rig = garage("nissan_leaf")
    rig.adapter.set_options(answers_when_off=True)
    rig.car.drive(2, 120)
    rig.run(60, step_s=60)
    rig.adapter.recorded["797", request_] = [frame]
    rig.run(HOUR_S, step_s=120)
    assert rig.requests_in(4 * HOUR_S, step_s=300) == 0


def test_a_car_that_fell_asleep_while_the_adapter_was_out_of_reach_is_not_woken(garage):
    rig = garage("renault_zoe_ph2")
    rig.car.drive(10, 600, plugs_in=False)
    rig.run(60)
    rig.clock.advance(HOUR_S)
    assert rig.requests_in(600) == 0 and not rig.adapter.violations


def test_a_retry_that_comes_too_late_is_not_made(garage):
    rig = garage("ioniq5_ev6")
    rig.car.offer(7.4)
    rig.has_wallbox = False
    rig.run(120)
    rig.car.offer(0)
    rig.run(60, step_s=60)
    rig.run(HOUR_S, step_s=400)
    assert not rig.adapter.wakeups
