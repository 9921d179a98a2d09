"""Each known wallbox's habits, played by the emulator."""

import pytest

from hw.devices import DeviceError, HoldsFallback, Resettable
from hw.wiring import Rating

TX, DEFAULT, MAX = "TxProfile", "TxDefaultProfile", "ChargePointMaxProfile"
OFFERED = ["Current.Offered", "Power.Offered"]
CONTROLLABLE = {
    "microocpp": {"needs_remote_start": True, "free_vend_key": True},
    "abb": {"only_level_zero": True, "most_measurands": 3},
    "pulsar 5": {
        "only_level_zero": True,
        "needs_remote_start": True,
        "refused_measurands": OFFERED,
    },
    "pulsar 6": {"needs_relative": True, "never_boots": True},
    "pulsar pro": {"old_profile_amps": 6, "refused_purposes": [TX]},
    "easee": {"needs_remote_start": True, "min_sample_s": 30},
    "alfen": {"needs_remote_start": True, "known_tag": "ALFEN-01"},
    "autel": {"needs_remote_start": True, "stays_finishing": True},
    "huawei": {"watts_only": True},
    "watts, unsaid": {"watts_only": True, "hides_unit": True},
    "grizzl-e 5": {"invalid_json": True},
    "grizzl-e 03.09": {"ignored_purposes": [MAX]},
    "go-e": {"ignores_several_periods": True, "ignores_first_limit": True},
    "evbox": {"refused_purposes": [MAX], "refused_measurands": ["Current.Import"]},
    "timxon": {"refused_purposes": [MAX, TX], "silent_on_absolute": True},
    "bmw": {"stuck_after_fault": True},
    "en+": {"breaks_on_availability": True},
    "mennekes": {"no_idle_power": True},
    "various": {
        "empty_vendor": True,
        "lower_case_keys": True,
        "watts_only": True,
        "power_by_phase": True,
        "kilo_units": True,
        "clock_error_s": -20,
    },
    "one period": {"max_periods": 1},
    "station profile only": {"ignored_purposes": [TX, DEFAULT]},
    "boots at each dial": {"boots_on_reconnect": True},
    "slow clock": {"clock_error_s": -7200},
    "fast clock": {"clock_error_s": 7200},
    "slow clock, relative": {"clock_error_s": -7200, "needs_relative": True, "min_sample_s": 30},
    "core only": {"unsupported": ["TriggerMessage", "GetConfiguration", "ClearChargingProfile"]},
    "deaf": {"unanswered": ["TriggerMessage", "GetConfiguration", "ClearChargingProfile"]},
}


@pytest.mark.parametrize("box", CONTROLLABLE)
def test_it_limits_pauses_and_ends_the_pause_alone(garage_with, box):
    garage = garage_with(**CONTROLLABLE[box])
    for kw in (7.36, 2.3, 0, 3.68):
        assert (garage.run(kw, 600), garage.kw) == (None, kw)
        assert garage.reading.plugged
        assert garage.reading.power_kw == pytest.approx(kw, abs=0.02)
    fallback = garage.fallback(1800)
    assert garage.run(0, 300, fallback) is None
    assert garage.reading.fallback_start == fallback.start
    assert garage.point.boots <= (4 if box == "grizzl-e 5" else 1)
    garage.alone(1440)
    assert garage.kw == 0
    garage.alone(120)
    assert garage.kw == 7.36


@pytest.mark.parametrize("box", ["pulsar 6", "timxon", "go-e", "watts, unsaid"])
def test_what_was_learnt_outlives_a_restart(garage_with, box):
    garage = garage_with(**CONTROLLABLE[box])
    garage.run(0, 600)
    garage.run(7.36, 120)
    garage.restart()
    sent = garage.profiles_sent
    garage.run(0, 5)
    assert (garage.kw, garage.profiles_sent) == (0, sent + 1)


def test_another_firmware_is_learnt_afresh(garage_with):
    garage = garage_with(refused_purposes=[TX])
    garage.run(0)
    garage.device.set_options(refused_purposes=[], empty_vendor=True)
    garage.device.reset()
    garage.run(0)
    assert [purpose for purpose, _ in garage.point.store.profiles] == [TX]


def test_three_phases_in_watts(garage_with):
    garage = garage_with(rating=Rating(11.04, 0, 60, 0.9, 0.9), **CONTROLLABLE["various"])
    assert (garage.run(6.9), garage.kw) == (None, 6.9)
    assert garage.reading.power_kw == pytest.approx(6.9, abs=0.02)


def test_a_box_with_few_steps_gets_the_next_lower_one(garage_with):
    garage = garage_with(amp_steps=[6, 8, 10, 13, 16, 32])
    assert (garage.run(2.76), garage.kw) == (None, 2.3)
    sent = garage.profiles_sent
    assert (garage.run(3.45), garage.kw, garage.profiles_sent) == (None, 2.99, sent + 1)


def test_a_box_that_obeys_nothing_is_an_error_and_is_then_left_in_peace(garage_with):
    garage = garage_with(ignored_purposes=[TX, DEFAULT, MAX])
    fallback = garage.fallback(8 * 3600)
    assert "does not obey" in garage.run(0, 180, fallback)
    for _ in range(84):  # the search goes on, and the error does not come and go meanwhile
        assert "does not obey" in garage.run(0, 5, fallback)
    assert garage.reading.fallback_start is None
    sent = garage.profiles_sent
    assert "does not obey" in garage.run(0, 3600, fallback, step_s=30)
    assert garage.profiles_sent == sent <= 15
    assert [purpose for purpose, _ in garage.point.store.profiles] == [TX]
    assert garage.run(7.36) is None
    assert "does not obey" in garage.check()["ocpp profiles"]


@pytest.mark.parametrize(
    ("habits", "advice"),
    [
        ({"refused_purposes": [TX, DEFAULT, MAX]}, "load management"),  # Schneider
        ({"refused_purposes": [TX, DEFAULT, MAX], "no_meter": True}, "cloud"),  # Zaptec
        ({"no_smart_charging": True}, "no smart charging"),  # Heidelberg
    ],
)
def test_a_box_that_takes_no_profile_says_what_to_change(garage_with, habits, advice):
    garage = garage_with(**habits)
    assert advice in garage.run(0, 10)
    assert garage.run(None) is None
    assert garage.kw == 7.36
    failed = garage.check()
    assert advice in failed["ocpp profiles"]
    assert ("ocpp meter" in failed) == ("no_meter" in habits)


def test_it_recovers_when_load_management_is_turned_on(garage_with):
    garage = garage_with(refused_purposes=[TX, DEFAULT, MAX])
    assert garage.run(0, 1800, step_s=30)
    garage.device.set_options(refused_purposes=[])
    assert (garage.run(0, 960, step_s=30), garage.kw) == (None, 0)
    assert garage.check() == {}


def test_an_unanswered_profile_is_soon_an_error(garage_with):
    assert "not answered" in garage_with(unanswered=["SetChargingProfile"]).run(0, 90)


def test_with_no_meter_the_status_shows_disobedience(garage_with):
    garage = garage_with(no_meter=True, needs_relative=True)
    assert (garage.run(0, 600), garage.kw) == (None, 0)


def test_a_profile_that_is_stuck_after_a_fault_is_cured_by_a_restart(garage_with):
    garage = garage_with(stuck_after_fault=True)
    garage.run(0)
    garage.device.set_options(fault="GroundFailure")
    garage.run(0)
    assert garage.reading.fault == "wallbox fault GroundFailure"
    garage.device.set_options(fault=None)
    assert (garage.run(7.36, 300), garage.kw, garage.point.boots) == (None, 7.36, 2)


def test_a_box_that_holds_back_for_its_own_reasons_is_an_error_and_no_restart(garage_with):
    garage = garage_with()
    garage.run(7.36)
    garage.point.store.leave_old(0)
    garage.point.store.profiles[MAX, 3] = garage.point.store.profiles.pop((DEFAULT, 3))
    assert "offers no power" in garage.run(7.36, 900)
    assert (garage.profiles_sent, garage.point.boots) == (3, 1)
    del garage.point.store.profiles[MAX, 3]
    assert garage.run(7.36) is None


def test_a_box_that_never_ends_its_pause_is_resumed_and_gets_another_form(garage_with):
    garage = garage_with(first_period_only=True)
    garage.run(0, 120, garage.fallback(125))
    assert (garage.run(7.36, 150), garage.kw) == (None, 7.36)
    garage.run(0, 60, garage.fallback(300))
    garage.alone(300)
    assert garage.kw == 7.36


def test_a_stopped_session_is_started_again_or_else_reset_does_it(garage_with):
    garage = garage_with()
    assert isinstance(garage.charger, Resettable) and isinstance(garage.charger, HoldsFallback)
    garage.point.stop_transaction("Local")
    assert (garage.run(7.36, 100), garage.kw) == (None, 0)  # time to unplug
    assert (garage.run(7.36, 40), garage.kw) == (None, 7.36)
    garage.device.set_options(stays_finishing=True)
    garage.point.stop_transaction("Remote")
    assert "plug in again" in garage.run(7.36, 300)
    garage.charger.reset()
    assert (garage.run(7.36), garage.kw) == (None, 7.36)


def test_reset_wakes_a_car_that_nothing_else_wakes_and_a_refusal_is_an_error(garage_with):
    garage = garage_with()
    garage.run(7.36)
    garage.car.sleep(float("inf"))
    garage.charger.reset()
    assert (garage.run(7.36), garage.kw) == (None, 7.36)
    garage.device.set_options(unsupported=["Reset"])
    with pytest.raises(DeviceError, match="will not restart"):
        garage.charger.reset()


def test_a_box_that_wants_its_own_tag_says_so_and_starts_with_it(garage_with):
    habits = {"needs_remote_start": True, "known_tag": "04A1", "unsupported": ["GetConfiguration"]}
    assert "id_tag" in garage_with(**habits).run(7.36, 200)
    garage = garage_with(settings={"id_tag": "04A1"}, **habits)
    assert (garage.run(7.36), garage.kw) == (None, 7.36)
    assert "plug-and-charge" in garage.check()["ocpp start"]


def test_an_unavailable_box_is_made_available(garage_with):
    garage = garage_with()
    garage.point.operative = False
    assert (garage.run(7.36), garage.kw) == (None, 7.36)


def test_invalid_json_shows_in_the_check(garage_with):
    assert "firmware" in garage_with(invalid_json=True).check()["ocpp messages"]


def test_a_box_that_redials_slowly_is_an_error_meanwhile_and_keeps_its_pause(garage_with):
    garage = garage_with(redial_s=1140)
    garage.run(0)
    garage.device.hang_up()
    assert "not connected" in garage.run(0, 1100, step_s=20)
    assert (garage.run(0), garage.kw, garage.profiles_sent) == (None, 0, 1)


def test_a_box_has_time_to_dial_after_the_controller_restarts(garage_with):
    garage = garage_with(redial_s=120)
    garage.run(0)
    garage.restart()
    garage.run(0, seconds=180)
    assert garage.errors == set()
