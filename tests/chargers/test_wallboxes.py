"""What is particular to each charger."""

import pytest

from hw.devices import DeviceError, Reading
from hw.links import rapi
from hw.sim.quasar import CONTROL
from hw.sim.relay import RelayEmulator
from tests.support.waiting import until


@pytest.mark.parametrize("command", ["SC 16", "SC 16 M", "FD", "SY 60 6"])
def test_the_openevse_emulator_refuses_what_wears_or_harms_a_board(rig_for, command):
    rig = rig_for("openevse")
    assert rig.charger._link.ask(command).name == "NK"
    assert command[:2] in rig.device.violations.pop()


def test_an_openevse_with_a_lower_limit_charges_at_it_and_says_so(rig_for):
    rig = rig_for("openevse")
    rig.device.saved_max_amps = 16
    rig.settle(0)
    with pytest.raises(DeviceError, match=r"limited to 16 A; lower battery\.charge_kw to 3\.68"):
        rig.charger.set_power(7.36)
    assert rig.flows(3.68)
    rig.charger.release()


def test_an_openevse_gets_its_lower_current_again_after_a_reboot_with_the_boot_lock(rig_for):
    rig = rig_for("openevse")
    rig.settle(2.3)
    rig.device.locks_at_boot = True
    rig.device.reset()
    assert rig.flows(0)
    rig.settle(2.3)


def test_an_openevse_fault_is_named_and_not_hidden_by_a_pause(rig_for):
    rig = rig_for("openevse")
    rig.device.fault = 0x06
    rig.charger.set_power(0)
    assert rig.charger.read().fault == "ground fault"
    assert rig.device.commands == 0


def test_an_openevse_without_an_ammeter_has_unknown_power(rig_for):
    rig = rig_for("openevse")
    rig.device.has_ammeter = False
    assert rig.charger.read() == Reading(plugged=True, charging=True)


def test_a_late_rapi_reply_is_not_taken_for_the_next(rig_for):
    rig = rig_for("openevse")
    rig.charger.read()
    rig.device.wire.write(rapi.encode("OK 01 0 01 0000", sequence=1))
    rig.car.clock.advance(2)
    assert rig.charger.read().plugged is True


def test_a_second_scheduler_that_outranks_the_claim_is_reported(rig_for, short_waits):
    rig = rig_for("openevse-wifi")
    rig.settle(7.36)
    rig.device.override = "disabled"
    assert "outranks" in rig.error_from(lambda: rig.charger.set_power(7.36))


def test_a_go_e_that_forbids_writes_says_how_to_allow_them(rig_for):
    rig = rig_for("go-e")
    rig.device.writable = False
    with pytest.raises(DeviceError, match=r"not allowed.*allow MQTT writes"):
        rig.charger.set_power(0)


def test_a_go_e_that_will_not_go_as_high_still_charges(rig_for):
    rig = rig_for("go-e")
    rig.settle(3.68)
    rig.settle(0)
    rig.device.max_amps = 16
    with pytest.raises(DeviceError, match="amp = 32"):
        rig.charger.set_power(7.36)
    assert rig.flows(3.68)


def test_a_go_e_error_is_a_fault(rig_for):
    rig = rig_for("go-e")
    rig.device.error = 13
    assert rig.poll_until(lambda: rig.charger.read().fault) == "go-e error 13"


@pytest.mark.parametrize("backend", ["go-e", "openevse-wifi", "ovms"])
def test_nonsense_on_a_device_s_topics_is_unknown(rig_for, backend):
    rig = rig_for(backend, topic="other")
    rig.poll_until(rig.charger.read)
    topics = rig.charger._module.topics if backend == "ovms" else rig.charger._topics
    for junk in ("nan", "1e999", "[" * 1000, '{"a": 1}', "[1]", "\x00", "-7e30"):
        rig.retain(dict.fromkeys(topics._names, junk.encode()))
        until(lambda junk=junk: all(topics.text(name) == junk for name in topics._names.values()))
        assert rig.charger.read() == Reading()


def test_the_quasar_gives_a_state_of_charge_only_while_power_flows(rig_for):
    rig = rig_for("quasar")
    rig.settle(-7.36)
    rig.poll_until(lambda: rig.charger.read().power_kw == -7.36)
    assert rig.charger.read().soc in (39, 40)
    assert rig.charger.read().dc is False
    rig.settle(0)
    rig.poll_until(lambda: rig.charger.read().power_kw == 0)
    assert rig.charger.read().soc is None
    rig.car.soc = 1.5
    rig.settle(1.38)
    rig.poll_until(lambda: rig.charger.read().power_kw)
    assert rig.charger.read().soc is None


def test_the_quasar_stops_discharging_when_the_controller_dies(rig_for):
    rig = rig_for("quasar")
    rig.settle(-7.36)
    rig.car.clock.advance(601)
    assert until(lambda: rig.flows(0))


def test_a_released_quasar_is_back_under_its_own_control(rig_for):
    rig = rig_for("quasar")
    rig.settle(-7.36)
    rig.charger.release()
    assert rig.device.settings[CONTROL] == 0
    commands = rig.device.commands
    rig.car.clock.advance(3600)
    rig.charger.release()
    assert rig.device.commands == commands
    assert rig.flows(7.36)


def test_a_quasar_with_a_lower_limit_runs_at_it_and_says_so(rig_for):
    rig = rig_for("quasar")
    rig.device.max_w = 3000
    with pytest.raises(DeviceError, match="limited to 3000 W"):
        rig.charger.set_power(-7.36)
    assert rig.flows(-3)


def test_a_quasar_in_error_is_a_fault_with_the_plug_unknown(rig_for):
    rig = rig_for("quasar")
    rig.device.in_error = True
    reading = rig.charger.read()
    assert (reading.fault, reading.plugged) == ("the Quasar is in error", None)


@pytest.mark.parametrize(("active_high", "level_when_paused"), [(True, 1), (False, 0)])
def test_the_relay_is_energised_only_to_pause(rig_for, active_high, level_when_paused):
    rig = rig_for("simulated", opened=False)
    relay = rig.stack.enter_context(RelayEmulator(rig.car, active_high))
    rig.config = {"vehicle": {"backend": "none"}, **relay.config}
    rig.open()
    rig.settle(0)
    assert relay.pin.state == level_when_paused
    rig.close()
    assert relay.pin.function == "input"
    assert until(lambda: rig.flows(7.36))


def test_the_relay_vouches_for_the_plug_that_its_pause_hides(rig_for):
    rig = rig_for("relay")
    assert rig.charger.read().plugged is None
    rig.charger.set_power(0)
    assert rig.charger.read().plugged is True
    rig.charger.release(0)
    assert rig.charger.read().plugged is None


def test_a_pin_that_does_not_keep_its_level_is_an_error(rig_for, monkeypatch):
    rig = rig_for("relay")
    monkeypatch.setattr(rig.device.pin, "_get_state", lambda: 0)
    with pytest.raises(DeviceError, match=r"GPIO17.*does not keep"):
        rig.charger.set_power(0)
