"""What every charger back end must do, against an emulator of its wire protocol."""

import contextlib
import math

import pytest

from hw.backends import BUILT_IN, charger_capabilities
from hw.device_settings import ChargerSettings
from hw.devices import DeviceError, Fallback, HoldsFallback, Resettable
from hw.sim.emulators import EMULATED, ON_A_BROKER
from tests.support.waiting import until

every_charger = pytest.mark.parametrize("backend", BUILT_IN["charger"])
every_device = pytest.mark.parametrize("backend", EMULATED)
every_wallbox = pytest.mark.parametrize("backend", ["openevse", "openevse-wifi", "go-e", "quasar"])
every_button = pytest.mark.parametrize("backend", ["openevse", "openevse-wifi", "go-e", "serial"])
every_reset = pytest.mark.parametrize("backend", ["openevse", "openevse-wifi", "go-e"])
HOLD_A_FALLBACK = ["serial", "ocpp", "ovms"]
every_fallback = pytest.mark.parametrize("backend", HOLD_A_FALLBACK)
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


@every_wallbox
def test_a_guest_is_seen_metered_and_switched(rig_for, backend):
    rig = rig_for(backend)
    rig.car.plug_guest(soc=70)
    guest = rig.car.guest
    rig.poll_until(lambda: rig.charger.set_power(3.68) or rig.charger.read().power_kw == 3.68)
    assert (rig.charger.read().plugged, guest.power_kw) == (True, pytest.approx(3.68))
    assert rig.charger.read().soc == (70 if backend == "quasar" else None)
    rig.poll_until(lambda: rig.charger.set_power(0) or guest.power_kw == 0)


@every_wallbox
@pytest.mark.parametrize("limit_kw", [2.3, 0])
def test_a_limit_holds_from_the_moment_of_the_next_plug_in(rig_for, backend, limit_kw):
    rig = rig_for(backend)
    rig.settle(limit_kw)
    rig.car.unplug()
    rig.poll_until(lambda: rig.charger.read().plugged is False)
    rig.charger.release(limit_kw)
    rig.car.plug()
    rig.poll_until(lambda: rig.charger.read().plugged)
    assert rig.flows(limit_kw)


@every_wallbox
def test_a_current_limit_outlasts_a_replug_that_the_controller_misses(rig_for, backend):
    rig = rig_for(backend)
    rig.poll_until(lambda: rig.charger.release(2.3) or rig.flows(2.3))
    rig.car.unplug()
    rig.poll_until(lambda: rig.charger.read().plugged is False)
    rig.car.plug()
    rig.poll_until(lambda: rig.charger.read().plugged)
    rig.car.clock.advance(3600)
    rig.poll_until(lambda: rig.charger.read().power_kw)
    assert rig.flows(2.3)


def polled(rig, kw):
    """One round of the daemon."""
    rig.charger.set_power(kw)
    return rig.charger.read()


@every_button
def test_a_button_press_is_reported_for_a_while_and_then_a_pause_wins(rig_for, backend):
    rig = rig_for(backend)
    rig.settle(0)
    rig.poll_until(lambda: polled(rig, 0).plugged)
    assert not rig.charger.read().button_pressed
    rig.device.press_button()
    rig.poll_until(lambda: polled(rig, 0).button_pressed)
    rig.car.clock.advance(8)
    assert polled(rig, 0).button_pressed
    if backend.startswith("openevse"):  # the others' buttons start nothing by themselves
        assert until(lambda: rig.flows(7.36))
    rig.car.clock.advance(3)
    assert not polled(rig, 0).button_pressed
    rig.settle(0)
    assert not polled(rig, 0).button_pressed


@every_button
def test_a_press_is_not_lost_between_slow_polls_and_a_limit_applies_to_it(rig_for, backend):
    rig = rig_for(backend, current_steps=True)
    rig.settle(0)
    rig.poll_until(lambda: polled(rig, 0).plugged)
    rig.device.press_button()
    rig.poll_until(lambda: polled(rig, 0).button_pressed, step_s=30)
    rig.poll_until(lambda: rig.charger.set_power(2.3) or rig.flows(2.3), step_s=0)


@every_button
def test_a_reboot_or_a_replug_is_no_button_press(rig_for, backend):
    rig = rig_for(backend)
    rig.settle(0)
    readings = []

    def paused_with(plugged):
        readings.append(polled(rig, 0))
        return readings[-1].plugged is plugged and rig.flows(0)

    for event, plugged in ((rig.device.reset, True), (rig.car.unplug, False), (rig.car.plug, True)):
        event()
        rig.poll_until(lambda plugged=plugged: paused_with(plugged))
    assert not any(reading.button_pressed for reading in readings)


@every_reset
@pytest.mark.parametrize("offered", [True, False])
def test_a_reset_wakes_a_car_that_sleeps_through_off_and_on(rig_for, backend, offered):
    rig = rig_for(backend)
    rig.settle(2.3)
    rig.car.sleep(math.inf)
    rig.poll_until(lambda: polled(rig, 2.3 * offered).power_kw == 0)
    assert isinstance(rig.charger, Resettable)
    rig.charger.reset()

    def charging():
        assert rig.car.power_kw < 2.35
        reading = polled(rig, 2.3)
        assert reading.plugged is not False
        assert not reading.button_pressed
        return rig.flows(2.3)

    rig.poll_until(charging)


@every_charger
def test_each_back_end_that_holds_a_fallback_is_tested_for_it(rig_for, backend):
    assert isinstance(rig_for(backend).charger, HoldsFallback) == (backend in HOLD_A_FALLBACK)


@pytest.fixture
def paused_with_fallback(rig_for, backend):
    rig = rig_for(backend, current_steps=STEPPED.get(backend))
    rig.settle(rig.top_kw)
    assert rig.charger.read().fallback_start is None
    rig.fallback = Fallback(rig.car.clock.now() + 3 * 3600, 3.68)
    rig.charger.set_fallback(rig.fallback)
    rig.poll_until(lambda: polled(rig, 0).fallback_start and rig.flows(0))
    return rig


def keeps_still(rig):
    """True if no power flows once the emulator has caught up with the clock."""
    with rig.device._lock:
        rig.device._tick()
    return rig.flows(0)


@every_fallback
def test_a_pause_with_a_fallback_ends_on_time_if_the_controller_dies(paused_with_fallback):
    rig = paused_with_fallback
    assert rig.charger.read().fallback_start == pytest.approx(rig.fallback.start, abs=60)
    rig.device.pull_cable()
    rig.car.clock.advance(rig.fallback.start - rig.car.clock.now() - 120)
    assert keeps_still(rig)
    rig.car.clock.advance(240)
    assert until(lambda: rig.flows(3.68))


@every_fallback
def test_a_fallback_that_is_moved_does_not_start_at_its_old_time(paused_with_fallback):
    rig = paused_with_fallback
    later = rig.fallback.start + 3600
    rig.charger.set_fallback(Fallback(later, 3.68))
    rig.poll_until(lambda: polled(rig, 0).fallback_start == pytest.approx(later, abs=60))
    rig.device.pull_cable()
    rig.car.clock.advance(later - rig.car.clock.now() - 120)
    assert keeps_still(rig)


@every_fallback
def test_a_fallback_that_is_withdrawn_is_no_longer_reported(paused_with_fallback):
    rig = paused_with_fallback
    rig.charger.set_fallback(None)
    rig.settle(rig.top_kw)
    rig.poll_until(lambda: rig.charger.read().fallback_start is None)
