"""The ways in which real chargers mislead a controller, each taken from the device's source."""

import sys
from pathlib import Path

import pytest
from gpiozero import Device

from hw.clock import ScaledClock
from hw.devices import DeviceError
from tests.support.waiting import until


def catch_up(rig, seconds=0):
    rig.car.clock.advance(seconds)
    with rig.device._lock:
        rig.device._tick()


def drop_next_message(rig, name):
    """As when the WiFi loses one message at QoS 0."""
    publish = rig.device._publish

    def lossy(topic, *arguments, **keywords):
        if topic == name:
            rig.device._publish = publish
        else:
            publish(topic, *arguments, **keywords)

    rig.device._publish = lossy


def test_a_heartbeat_left_by_a_wifi_module_is_switched_off(rig_for):
    rig = rig_for("openevse")
    rig.device.set_options(heartbeat_s=5)
    catch_up(rig, 6)
    assert rig.flows(1.38)
    assert "heartbeat" in [name for name, _, _ in rig.charger.diagnose()]
    assert rig.device.commands == 0
    offers, offer = [], rig.car.offer
    rig.car.offer = lambda kw: offers.append(kw) or offer(kw)
    rig.settle(2.3)
    catch_up(rig, 600)
    assert rig.flows(2.3)
    assert max(offers) == pytest.approx(2.3)


def test_a_button_that_a_wifi_module_left_disabled_still_counts(rig_for):
    rig = rig_for("openevse")
    rig.device.set_options(button_enabled=False)
    rig.settle(0)
    rig.device.press_button()
    assert rig.poll_until(lambda: rig.charger.read().button_pressed)


def test_an_openevse_reboot_behind_a_pulled_cable_is_no_button_press(rig_for):
    rig = rig_for("openevse")
    rig.settle(0)
    rig.device.pull_cable()
    rig.device.reset()
    rig.device.reconnect()
    assert not rig.poll_until(rig.charger.read, step_s=2).button_pressed


def test_an_openevse_is_not_reset_under_load_or_left_disabled_by_a_release(rig_for):
    rig = rig_for("openevse")
    rig.settle(2.3)
    rig.charger.reset()
    assert rig.flows(2.3)
    rig.settle(0)
    rig.charger.reset()
    rig.charger.release()
    assert rig.flows(7.36)


@pytest.mark.parametrize("backend", ["openevse", "openevse-wifi"])
def test_newer_and_unknown_openevse_states_are_faults(rig_for, backend):
    rig = rig_for(backend)
    for state, words in ((0x0F, "shorted"), (0x10, "missing"), (0x11, "EEPROM"), (0x2A, "0x2a")):
        rig.device.set_options(fault=state)
        assert rig.poll_until(lambda words=words: words in (rig.charger.read().fault or ""))


def test_a_claim_that_unplugging_ended_is_made_again_and_can_be_released(rig_for, short_waits):
    rig = rig_for("openevse-wifi")
    rig.settle(0)
    for event in (rig.car.unplug, rig.car.plug):
        event()
        catch_up(rig)
    assert rig.flows(7.36)
    rig.settle(0)
    rig.close()
    rig.car.unplug()
    catch_up(rig)
    rig.open()
    rig.poll_until(lambda: rig.charger.read().plugged is False, step_s=30)
    rig.charger.release()
    commands = rig.device.commands
    rig.charger.release()
    assert (rig.device.commands, rig.device._claim) == (commands, {})


def test_a_claim_is_sent_again_when_the_pilot_contradicts_its_echo(rig_for, short_waits):
    rig = rig_for("openevse-wifi")
    rig.settle(2.3)
    rig.device._claim = {}
    until(lambda: rig.flows(7.36))
    rig.settle(2.3)


def test_a_current_set_on_the_web_page_does_not_beat_a_limit(rig_for):
    rig = rig_for("openevse-wifi")
    rig.settle(2.3)
    rig.device.set_options(override="active", override_amps=32)
    catch_up(rig)
    assert rig.flows(2.3)


def test_an_override_that_unplugging_ended_is_no_button_press(rig_for):
    rig = rig_for("openevse-wifi")
    rig.settle(0)
    rig.close()
    rig.device.press_button()
    for event in (lambda: None, rig.car.unplug, rig.car.plug):
        event()
        catch_up(rig)
    rig.open()
    rig.poll_until(lambda: rig.charger.read().plugged, step_s=30)
    rig.settle(0)
    assert not rig.charger.read().button_pressed


def test_echoes_do_not_make_a_wifi_module_s_old_readings_fresh(rig_for, short_waits):
    rig = rig_for("openevse-wifi")
    rig.poll_until(lambda: rig.charger.read().power_kw, step_s=30)
    rig.device.set_options(board_connected=False)
    rig.charger.set_power(7.36)
    rig.car.clock.advance(100)
    rig.charger.release()
    assert rig.charger.read().age_s >= 100
    rig.car.clock.advance(100)
    with pytest.raises(DeviceError, match="controller board"):
        rig.charger.read()


def test_a_go_e_is_paused_again_though_its_own_change_of_frc_was_lost(rig_for):
    rig = rig_for("go-e")
    rig.settle(0)
    drop_next_message(rig, "frc")
    for event in (rig.car.unplug, rig.car.plug):
        event()
        catch_up(rig)
    assert rig.flows(7.36)
    rig.settle(0)


def test_a_go_e_that_allows_nothing_is_not_written_to_over_and_over(rig_for):
    rig = rig_for("go-e")
    rig.settle(7.36)
    rig.device.set_options(error=13)
    rig.poll_until(lambda: rig.charger.read().fault, step_s=0)
    commands = rig.device.commands
    for _ in range(4):
        catch_up(rig, 11)
        rig.charger.set_power(7.36)
    rig.charger.set_power(0)  # its answer shows that all earlier writes have arrived
    assert rig.device.commands == commands + 2


def test_starting_a_go_e_in_its_app_counts_as_a_button_press(rig_for):
    rig = rig_for("go-e")
    rig.settle(0)
    rig.device.keys["frc"] = 2
    rig.poll_until(lambda: rig.charger.set_power(0) or rig.charger.read().button_pressed)
    assert rig.flows(7.36)
    rig.settle(0)


def test_a_go_e_s_heartbeat_does_not_make_its_meter_fresh(rig_for):
    rig = rig_for("go-e")
    rig.poll_until(lambda: rig.charger.read().power_kw)
    rig.device.set_options(meter_silent=True)
    assert rig.poll_until(lambda: rig.charger.read().age_s > 20, step_s=5)
    rig.poll_until(lambda: rig.charger.read().power_kw is None, step_s=5)
    assert rig.charger.read().charging


@pytest.mark.parametrize("backend", ["go-e", "openevse-wifi"])
def test_a_plug_that_blinks_in_our_own_reset_is_not_an_unplugging(rig_for, backend):
    rig = rig_for(backend)
    rig.settle(0)
    rig.poll_until(lambda: rig.charger.read().plugged)
    rig.charger.reset()
    rig.car.unplug()
    rig.poll_until(lambda: rig.charger.read().plugged is not True, step_s=0.1)
    assert rig.charger.read().plugged is None
    rig.poll_until(lambda: rig.charger.read().plugged is False, step_s=10)


@pytest.mark.parametrize("false_soc", [1, 98, 100])
def test_a_quasar_s_passing_false_state_of_charge_is_not_believed(rig_for, false_soc):
    rig = rig_for("quasar")
    rig.device.set_options(false_soc=false_soc, false_soc_s=50)
    for _ in range(2):
        rig.settle(0)
        rig.poll_until(lambda: rig.charger.read().power_kw == 0, step_s=5)
        rig.settle(1.38)
        assert rig.poll_until(lambda: rig.charger.read().soc, step_s=5) == 40


def test_a_quasar_s_extreme_state_of_charge_is_believed_after_a_minute(rig_for):
    rig = rig_for("quasar")
    rig.car.soc = 99.9
    rig.settle(-1.38)
    assert rig.poll_until(lambda: rig.charger.read().soc, step_s=10) == 99


def test_a_quasar_s_error_word_is_a_fault_once_it_lasts(rig_for):
    rig = rig_for("quasar")
    rig.device.set_options(error_words=[0, 0x8001, 0, 0])
    assert rig.charger.read().fault is None
    rig.car.clock.advance(60)
    assert "0x8001 in register 540" in rig.charger.read().fault
    rig.device.set_options(error_words=[0, 0, 0, 0])
    rig.car.clock.advance(5)
    assert rig.charger.read().fault is None


def test_no_write_is_lost_to_a_quasar_that_is_busy_with_the_last(rig_for, monkeypatch):
    monkeypatch.setattr("tests.support.devices.ManualClock", lambda at: ScaledClock(at, 50, 0))
    rig = rig_for("quasar")
    rig.device.set_options(busy_s=2.5)
    stored, store = [], rig.device._store
    rig.device._store = lambda *write: stored.append(write) or store(*write)
    for kw in (-3.68, 0):
        until(lambda kw=kw: rig.charger.set_power(kw) or rig.flows(kw))
    rig.charger.release()
    assert rig.flows(7.36)
    assert len(stored) == rig.device.commands


def test_a_quasar_released_under_a_limit_charges_on_without_a_controller(rig_for):
    rig = rig_for("quasar")
    rig.settle(-7.36)
    rig.charger.release(2.3)
    catch_up(rig, 3600)
    assert rig.flows(2.3)


def test_opening_the_pilot_wakes_any_car(rig_for):
    rig = rig_for("relay")
    rig.car.sleep(float("inf"))
    rig.charger.set_power(0)
    catch_up(rig)
    rig.settle(7.36)


def test_lgpio_loads_although_the_working_folder_is_unwritable(rig_for, tmp_path, monkeypatch):
    """The stand-in makes a pipe in the working folder when it is imported, as lgpio does."""
    (tmp_path / "lgpio.py").write_text("import os\nos.mkfifo('.lgd-nfy0')\n")
    monkeypatch.syspath_prepend(tmp_path)
    rig = rig_for("relay")
    factory = Device.pin_factory
    monkeypatch.setattr(Device, "pin_factory", None)
    monkeypatch.setattr(Device, "_default_pin_factory", lambda: __import__("lgpio") and factory)
    monkeypatch.chdir("/proc")  # not even root can write here
    try:
        rig.charger.set_power(0)
    finally:
        sys.modules.pop("lgpio", None)
    assert until(lambda: rig.flows(0))
    assert Path.cwd() == Path("/proc")
