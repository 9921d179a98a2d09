"""What is written to the box and when, and the state in which the box is left."""

import json

import pytest

from hw.device_memory import DeviceMemory
from hw.devices import DeviceError

NO_TX = {"refused_purposes": ["TxProfile"]}


@pytest.mark.parametrize("habits", [{}, NO_TX, {"boots_on_reconnect": True}, {"never_boots": True}])
@pytest.mark.parametrize("kw", [0, 2.3, 7.36])
def test_nothing_is_written_on_a_repeat_a_reconnection_or_a_restart(garage_with, habits, kw):
    garage = garage_with(**habits)
    fallback = garage.fallback(7200) if kw == 0 else None
    garage.run(kw, 60, fallback)
    commands = garage.point.commands
    for upset in (lambda: None, garage.device.hang_up, garage.restart):
        upset()
        assert (garage.run(kw, 400, fallback, step_s=10), garage.kw) == (None, kw)
        assert garage.reading.fallback_start == (fallback and fallback.start)
    assert garage.point.commands == commands


def test_a_night_with_one_pause_takes_two_profiles(garage_with):
    garage = garage_with()
    fallback = garage.fallback(3600)
    garage.run(0, 3540, fallback, step_s=60)
    assert garage.kw == 0
    garage.clock.advance(60)
    assert (garage.run(7.36, 3600, step_s=60), garage.kw) == (None, 7.36)
    garage.run(0, 600, step_s=60)
    garage.car.unplug()
    garage.run(None, 600, step_s=60)
    assert (garage.point.store.writes, garage.point.store.profiles) == (2, {})


def test_a_fallback_is_moved_dropped_and_kept_to_its_power(garage_with):
    garage = garage_with()
    for fallback in (garage.fallback(7200), None, garage.fallback(600, 3.68)):
        garage.run(0, 60, fallback)
        assert garage.reading.fallback_start == (fallback and fallback.start)
    garage.alone(450)
    assert (garage.kw, garage.profiles_sent) == (3.68, 3)


def test_a_pause_outlasts_a_fallback_that_has_passed(garage_with):
    garage = garage_with()
    garage.run(0, 300, garage.fallback(120))
    assert (garage.kw, garage.reading.fallback_start) == (0, None)


def test_a_pause_with_no_fallback_is_renewed_and_ends_only_without_the_daemon(garage_with):
    garage = garage_with(no_meter=True)
    garage.run(0)
    before = garage.car.imported_kwh
    garage.run(0, 13 * 3600, step_s=120)
    assert (garage.car.imported_kwh, garage.profiles_sent) == (before, 3)
    garage.clock.advance(6 * 3600)
    garage.alone(30)
    assert garage.kw == 7.36


def test_no_fallback_is_reported_after_the_box_has_lost_it(garage_with):
    garage = garage_with(**NO_TX)
    fallback = garage.fallback(7200)
    garage.run(0, 60, fallback)
    garage.point.store.profiles.clear()
    garage.device.set_options(unanswered=["SetChargingProfile"])
    garage.device.reset()
    garage.run(0, 15, fallback)
    assert garage.reading.fallback_start is None
    garage.device.set_options(unanswered=[])
    garage.run(0, 60, fallback)
    assert (garage.kw, garage.reading.fallback_start) == (0, fallback.start)


def test_a_limit_is_written_again_after_a_restart_of_a_box_with_no_meter(garage_with):
    garage = garage_with(no_meter=True, **NO_TX)
    garage.run(2.3, 120)
    garage.point.store.profiles.clear()
    garage.device.reset()
    assert (garage.run(2.3), garage.kw) == (None, 2.3)


@pytest.mark.parametrize("habits", [{}, {"needs_remote_start": True, "free_vend_key": True}])
def test_the_next_car_charges_though_the_link_dropped_as_a_paused_one_left(garage_with, habits):
    garage = garage_with(**habits)
    garage.run(0, 60, garage.fallback(8 * 3600))
    garage.device.pull_cable()
    garage.car.unplug()
    garage.alone(60)
    garage.car.plug()
    garage.alone(30)
    assert garage.kw == 7.36
    assert garage.point.keys["AllowOfflineTxForUnknownId"] == "true"


def test_a_default_profile_is_cleared_at_unplugging_or_else_runs_out(garage_with):
    garage = garage_with(**NO_TX)
    garage.run(0)
    garage.car.unplug()
    garage.run(0, 5)  # the core has not yet seen the plug
    assert garage.point.store.profiles == {}
    garage.car.plug()
    garage.run(0, 60, garage.fallback(3600))
    garage.car.unplug()
    garage.alone(3600)
    garage.car.plug()
    garage.alone(30)
    assert garage.kw == 7.36


def test_no_pause_is_written_between_the_end_of_a_session_and_its_status(script):
    script.status("Charging")
    started = script.say("StartTransaction", connectorId=1)
    script.garage.charger.set_power(0)
    script.status("SuspendedEVSE")
    script.say("StopTransaction", transactionId=started["transactionId"], reason="EVDisconnected")
    script.garage.charger.set_power(0)
    assert [profile["chargingProfilePurpose"] for profile in script.profiles] == ["TxProfile"]


def test_a_new_session_that_began_offline_is_paused_too(garage_with):
    garage = garage_with()
    garage.run(0)
    garage.car.unplug()
    garage.alone(60)
    garage.car.plug()
    garage.alone(3600)
    garage.open()
    fallback = garage.fallback(600)
    assert (garage.run(0, 10, fallback), garage.kw) == (None, 0)
    garage.alone(540)
    assert garage.kw == 0  # the queued messages' old times were not taken for a slow clock
    garage.alone(60)
    assert garage.kw == 7.36


@pytest.mark.parametrize("habits", [{}, NO_TX, {"unsupported": ["ClearChargingProfile"]}])
@pytest.mark.parametrize("remembered", [None, "{", '{"version": 1, "values": {"profile": [1]}}'])
def test_a_new_process_releases_whatever_it_remembers(garage_with, tmp_path, habits, remembered):
    garage = garage_with(**habits)
    garage.run(0)
    if remembered:
        (tmp_path / "device-ocpp.json").write_text(remembered)
    garage.restart()
    garage.charger.release()
    assert garage.kw == 7.36


def test_a_memory_of_wrong_types_is_learnt_again(garage_with, tmp_path):
    names = ("profile", "failed_forms", "changes_tried", "identity", "problem")
    stored = {"version": 1, "values": {name: {"forms": 1} for name in names}}
    (tmp_path / "device-ocpp.json").write_text(json.dumps(stored))
    garage = garage_with()
    assert (garage.run(0), garage.kw) == (None, 0)


def test_a_release_needs_the_box_only_if_it_may_be_held_back(garage_with):
    garage = garage_with()
    garage.run(0)
    garage.device.pull_cable()
    garage.restart()
    with pytest.raises(DeviceError, match="not connected"):
        garage.charger.release()
    garage.device.reconnect()
    garage.run(None)
    garage.device.pull_cable()
    garage.restart()
    garage.charger.release()
    assert garage.kw == 7.36


def test_a_release_starts_a_waiting_car_at_once(garage_with):
    garage = garage_with(needs_remote_start=True)
    garage.charger.release(4.2)
    assert garage.kw == 4.14


def test_a_check_changes_nothing(garage_with, tmp_path):
    garage = garage_with(needs_remote_start=True)
    assert garage.check() == {}
    assert (garage.point.commands, list(tmp_path.iterdir())) == (0, [])


def test_a_box_that_falls_silent_is_given_up_and_can_dial_again(garage_with):
    garage = garage_with()
    garage.run(0)
    garage.device.set_noise(1)
    garage.run(0, 300)
    assert any("stopped answering" in error for error in garage.errors)
    garage.device.set_noise(0)
    assert (garage.run(7.36, 120), garage.kw) == (None, 7.36)


def test_a_first_check_does_not_fault_a_meter_that_the_service_has_yet_to_set_up(garage_with):
    garage = garage_with()
    assert (garage.check(), garage.kw) == ({}, 7.36)


@pytest.mark.parametrize("crash", [False, True])
def test_a_profile_that_keeps_changing_spares_the_card(garage_with, monkeypatch, crash):
    garage, writes, write = garage_with(), [], DeviceMemory._write
    garage.run(2.3, 60)
    counted = staticmethod(lambda *given: writes.append(write(*given)))
    monkeypatch.setattr(DeviceMemory, "_write", counted)
    for kw in (3.68, 2.3) * 20:
        garage.run(kw, 60, step_s=20)
    assert len(writes) <= 8
    if crash:
        monkeypatch.setattr(garage.charger._profiles, "save", lambda: None)
    commands = garage.point.commands
    garage.restart()
    assert (garage.run(2.3, 400, step_s=10), garage.kw) == (None, 2.3)
    assert (garage.point.commands > commands) == crash
