"""What every charger back end must do, against an emulator of its wire protocol."""

import contextlib

import pytest

from hw.backends import BUILT_IN, charger_capabilities
from hw.device_settings import ChargerSettings
from hw.devices import DeviceError
from hw.sim.emulators import EMULATED, ON_A_BROKER
from tests.support.waiting import until

every_charger = pytest.mark.parametrize("backend", BUILT_IN["charger"])
every_device = pytest.mark.parametrize("backend", EMULATED)
STEPPED = {"serial": True, "simulated": True, "ovms": True}


def test_every_back_end_with_a_wire_has_an_emulator():
    assert {*EMULATED, "simulated"} == set(BUILT_IN["charger"])


@every_charger
def test_each_level_that_it_states_is_the_power_that_flows(rig_for, backend):
    rig = rig_for(backend, current_steps=STEPPED.get(backend))
    levels = rig.charger.capabilities.levels_kw
    settings = ChargerSettings(**rig.config["charger"])
    assert rig.charger.capabilities == charger_capabilities(settings, rig.car.rating)
    assert list(levels) == sorted(set(levels))
    for kw in (0, *levels[::5], levels[-1], levels[0], 0):
        rig.settle(kw)
        assert rig.car.power_kw == pytest.approx(kw, abs=0.01)


@every_charger
def test_a_power_that_is_not_a_level_is_refused(rig_for, backend):
    rig = rig_for(backend)
    for kw in (0.5, 50, -50, float("nan")):
        with pytest.raises(DeviceError, match="not a level"):
            rig.charger.set_power(kw)


@every_device
def test_opening_reading_and_closing_change_nothing(rig_for, backend):
    rig = rig_for(backend)
    for _ in range(3):
        rig.poll_until(rig.charger.read)
    rig.close()
    assert rig.device.commands == 0
    assert rig.flows(7.36)


@every_device
def test_a_repeated_setpoint_is_not_ordered_again(rig_for, backend):
    rig = rig_for(backend)
    for kw in (0, rig.top_kw):
        rig.settle(kw)
        if backend == "ovms":
            rig.poll_until(lambda kw=kw: rig.charger.read().charging == bool(kw))
        commands = rig.device.commands
        for _ in range(30):
            rig.car.clock.advance(1)
            rig.charger.set_power(kw)
        assert rig.device.commands == commands


@pytest.mark.parametrize("backend", sorted(set(EMULATED) - {"relay"}))
def test_it_reports_the_plug_and_the_power_even_while_paused(rig_for, backend):
    rig = rig_for(backend)
    rig.settle(rig.top_kw)
    rig.poll_until(lambda: rig.charger.read().power_kw == pytest.approx(7.36, abs=0.02))
    rig.settle(0)
    rig.poll_until(lambda: rig.charger.read().power_kw == 0)
    assert rig.charger.read().plugged is True
    rig.car.unplug()
    rig.poll_until(lambda: rig.charger.read().plugged is False)


@every_device
def test_one_release_from_a_fresh_process_ends_a_pause_or_a_discharge(rig_for, backend):
    rig = rig_for(backend)
    rig.settle(rig.charger.capabilities.levels_kw[0])
    rig.close()
    rig.open()
    rig.charger.release()
    rig.close()
    assert until(lambda: rig.flows(7.36))


@every_charger
def test_a_release_keeps_within_a_grid_limit(rig_for, backend):
    rig = rig_for(backend)
    on_off = not rig.charger.capabilities.levels_kw.count(4.14)
    for limit_kw, kw in ((4.2, 0 if on_off else 4.14), (11, 7.36), (1, 0), (None, 7.36)):
        assert rig.poll_until(lambda a=limit_kw, b=kw: rig.charger.release(a) or rig.flows(b))


@every_device
def test_a_car_that_comes_home_to_a_released_charger_charges(rig_for, backend):
    rig = rig_for(backend)
    rig.settle(0)
    rig.car.unplug()
    rig.poll_until(lambda: rig.charger.read().plugged is not True or backend == "relay")
    rig.charger.release()
    rig.close()
    rig.car.plug()
    assert until(lambda: rig.flows(7.36))


@every_device
def test_the_setpoint_is_applied_again_after_the_charger_reboots(rig_for, backend):
    rig = rig_for(backend)
    rig.settle(0)
    rig.device.reset()
    assert rig.flows(7.36)
    rig.settle(0)


@every_device
def test_it_recovers_by_itself_from_a_pulled_cable(rig_for, backend, short_waits):
    rig = rig_for(backend)
    rig.settle(rig.top_kw)
    rig.device.pull_cable()
    if backend != "relay":  # a pin cannot tell that its wire is off
        assert rig.error_from(lambda: rig.charger.set_power(0))
        assert rig.error_from(rig.charger.read, step_s=30)
    assert rig.flows(7.36)
    rig.device.reconnect()
    rig.settle(0)


@pytest.mark.parametrize("backend", ON_A_BROKER)
def test_it_recovers_by_itself_when_the_broker_restarts(rig_for, backend, needs_mosquitto):
    rig = rig_for(backend)
    rig.settle(0)
    rig.broker.stop()
    assert rig.error_from(rig.charger.read)
    rig.broker.start()
    rig.settle(rig.top_kw)


@every_device
def test_noise_brings_nothing_worse_than_errors(rig_for, backend, short_waits):
    rig = rig_for(backend)
    rig.settle(0)
    rig.device.set_noise(0.02)
    for step in range(12):
        rig.car.clock.advance(5)
        with contextlib.suppress(DeviceError):
            assert 0 <= (rig.charger.read().power_kw or 0) <= 7.4
            rig.charger.set_power(rig.top_kw * (step % 2))
    rig.device.set_noise(0)
    rig.settle(0)
    rig.settle(rig.top_kw)


@pytest.mark.parametrize("backend", sorted(set(EMULATED) - {"relay"}))
def test_a_stuck_relay_shows_in_the_power(rig_for, backend, short_waits):
    rig = rig_for(backend)
    rig.settle(rig.top_kw)
    rig.device.stick_relay()
    rig.poll_until(lambda: rig.charger.set_power(0) or rig.device.commands)
    rig.car.clock.advance(10)
    assert rig.poll_until(lambda: rig.charger.read().power_kw) == pytest.approx(7.36, abs=0.02)


@every_device
def test_off_and_on_again_wakes_a_sleeping_car(rig_for, backend):
    rig = rig_for(backend)
    rig.settle(rig.top_kw)
    rig.car.sleep()
    assert rig.flows(0)
    if backend == "ovms":
        rig.poll_until(lambda: rig.charger.read().charging is False)
        rig.charger.set_power(rig.top_kw)
    commands = rig.device.commands
    rig.poll_until(lambda: rig.charger.set_power(0) or rig.device.commands > commands)
    rig.settle(rig.top_kw)
