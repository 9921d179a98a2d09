import pytest

from hw.sim.home_assistant import (
    CAR_SWITCH,
    CURRENT,
    LOCATION,
    ODOMETER,
    POWER,
    SOC,
    STATUS,
    STATUS_WORDS,
    SWITCH,
)
from tests.support.home_assistant import errors_in, run

HOUR = 3600
TOP = 7.36


@pytest.mark.parametrize("integration", STATUS_WORDS)
def test_it_pauses_limits_and_reads_each_integration(in_lockstep, integration):
    rig = in_lockstep(integration=integration, power_unit="kW")
    for kw in (0, 3.68, TOP):
        polls = run(rig, 30, kw)
        assert (polls[-1].charger.plugged, errors_in(polls)) == (True, set())
        assert rig.flows(kw) and polls[-1].charger.power_kw == kw
    rig.car.unplug()
    assert run(rig, 20)[-1].charger.plugged is False


def test_a_switch_alone_is_enough(in_lockstep):
    rig = in_lockstep(charger={"switch": SWITCH})
    assert rig.charger.capabilities.levels_kw == (0, TOP)
    for kw in (0, TOP):
        assert not errors_in(run(rig, 20, kw)) and rig.flows(kw)


def test_a_slow_switch_is_no_error_and_is_not_ordered_twice(in_lockstep):
    rig = in_lockstep(switch_delay_s=45)
    assert not errors_in(run(rig, 300, 0))
    assert rig.flows(0) and rig.device.commands == 1


def test_an_order_still_on_its_way_is_countermanded_at_once(in_lockstep):
    rig = in_lockstep(switch_delay_s=45)
    run(rig, 10, 0)
    rig.charger.release()
    run(rig, 60)
    assert rig.flows(TOP)


@pytest.mark.parametrize(
    ("fault", "message"), [("ignored", "no effect"), ("optimistic", "no effect"), ("error", "429")]
)
def test_a_switch_that_does_not_obey_is_reported_and_not_hammered(in_lockstep, fault, message):
    rig = in_lockstep(switch_fault=fault)
    assert message in run(rig, 150, 0)[-1].error
    run(rig, 8 * HOUR, 0, step_s=60)
    assert rig.device.commands <= 40
    rig.device.set_options(switch_fault=None)
    assert run(rig, 1900, 0, step_s=60)[-1].error is None and rig.flows(0)


def test_a_missing_switch_is_an_error_though_the_action_would_succeed(in_lockstep):
    rig = in_lockstep(charger={"switch": "switch.wallbox"})
    assert "no entity switch.wallbox" in run(rig, 10, 0)[-1].error


def test_a_car_that_left_before_its_cloud_said_so_is_no_error(in_lockstep):
    rig = in_lockstep(switch_in_car=True, car_poll_s=900)
    run(rig, 60, 0)
    rig.car.unplug()
    assert not errors_in(run(rig, 900, 0, step_s=10))


@pytest.mark.parametrize("integration", ["easee", "zaptec", "wallbox", "tesla_wall_connector"])
def test_a_switch_that_shows_charging_is_left_alone_for_a_full_or_absent_car(
    in_lockstep, integration
):
    rig = in_lockstep(switch_shows_charging=True, integration=integration)
    rig.car.soc = 100
    polls = run(rig, HOUR, TOP, step_s=60)
    rig.car.unplug()
    polls += run(rig, HOUR, TOP, step_s=60)
    assert not errors_in(polls) and rig.device.commands <= 3


def test_a_slow_meter_is_not_believed_against_a_new_order_until_it_reports(in_lockstep):
    rig = in_lockstep(poll_s=600)
    run(rig, 1300, 0)
    readings = [poll.charger for poll in run(rig, 700, TOP)]
    assert {reading.power_kw for reading in readings} == {None, TOP}
    assert {reading.charging for reading in readings} == {None, True}


def test_a_sleeping_car_shows_in_an_unchanged_meter(in_lockstep):
    rig = in_lockstep()
    run(rig, 60, 0)
    rig.car.sleep()
    assert run(rig, 60, TOP)[-1].charger.power_kw == 0


def test_the_current_stays_within_the_range_of_the_number(in_lockstep):
    rig = in_lockstep(min_amps=10, max_amps=16)
    assert not errors_in(run(rig, 20, TOP)) and rig.flows(3.68)
    run(rig, 20, 0)
    assert "raise min_amps" in run(rig, 20, 1.38)[-1].error and rig.flows(0)


def test_without_its_current_it_charges_at_full_power_but_not_under_a_limit(in_lockstep):
    rig = in_lockstep(unavailable=[CURRENT])
    run(rig, 20, 0)
    assert "unavailable" in run(rig, 20, 3.68)[-1].error and rig.flows(0)
    assert "unavailable" in run(rig, 20, TOP)[-1].error and rig.flows(TOP)


def test_a_restless_setpoint_is_rationed_but_never_exceeded(in_lockstep):
    rig = in_lockstep()
    for step in range(240):
        run(rig, 30, kw := (3.68, 5.98)[step % 2], step_s=30)
        assert 3.6 < rig.car.power_kw <= kw + 0.01
    assert rig.device.commands < 80


def test_a_wallbox_that_is_unavailable_is_an_error_not_an_empty_socket(in_lockstep):
    rig = in_lockstep(unavailable=[SWITCH, CURRENT, STATUS, POWER])
    poll = run(rig, 10)[-1]
    assert "unavailable" in poll.error and poll.charger.plugged is None


def paused_by_its_own_switch(in_lockstep, **options):
    rig = in_lockstep(switch_in_car=True, switch_shows_charging=True, **options)
    run(rig, HOUR, 0, step_s=60)
    return rig


@pytest.mark.parametrize("dc_kw", [0, 50])
@pytest.mark.parametrize("position_frozen", [False, True])
def test_the_cars_own_switch_never_stops_a_charge_elsewhere(in_lockstep, dc_kw, position_frozen):
    rig = paused_by_its_own_switch(in_lockstep, position_frozen=position_frozen)
    assert rig.flows(0)
    rig.car.drive(km=20, duration_s=1200, plugs_in=False)
    run(rig, 1300, 0)
    rig.car.plug(at_home=False, dc_kw=dc_kw)
    reading = run(rig, HOUR, 0, step_s=30)[-1].charger
    assert rig.car.imported_kwh > 7
    assert (reading.at_home, reading.dc) == (None if position_frozen else False, bool(dc_kw))


def test_the_cars_own_switch_works_again_at_home(in_lockstep):
    rig = paused_by_its_own_switch(in_lockstep, car_poll_s=120)
    rig.car.drive(km=20.3, duration_s=1200)
    assert not errors_in(run(rig, 1500, 0)) and rig.car.plugged and rig.flows(0)


def test_a_charge_that_the_driver_stopped_elsewhere_is_not_restarted(in_lockstep):
    rig = in_lockstep(switch_in_car=True)
    rig.car.plug(at_home=False)
    run(rig, 20, TOP)
    rig.device.api.actions["switch.turn_off"]({"entity_id": CAR_SWITCH})
    rig.device.violations.clear()
    run(rig, 600, TOP)
    assert rig.flows(0)


def test_without_a_position_the_cars_own_switch_lets_it_charge_and_says_why(in_lockstep):
    rig = in_lockstep(switch_in_car=True, unknown=[LOCATION])
    assert "not known to be at home" in run(rig, 20, 0)[-1].error and rig.flows(TOP)


def test_a_start_is_tried_again_though_the_status_says_finished(in_lockstep):
    rig = in_lockstep(integration="goecharger_mqtt", poll_s=HOUR)
    run(rig, 20, 0)
    rig.device.switch_fault = "error"
    rig.device.api.write(STATUS, "Complete")  # as a go-e says in a pause after a charge
    run(rig, 20, TOP)
    rig.device.switch_fault = None
    run(rig, 120, TOP)
    assert rig.flows(TOP)


def test_a_meter_that_has_stopped_repeating_itself_is_not_waited_for(in_lockstep):
    rig = in_lockstep()
    run(rig, 60, 0)
    rig.device.set_options(poll_s=24 * HOUR)
    rig.car.sleep()
    assert run(rig, 120, TOP)[-1].charger.power_kw == 0


@pytest.mark.parametrize(
    ("word", "plugged", "fault"),
    [("1", None, False), ("Locked, car connected", True, False), ("error_pen_fault", None, True)],
)
def test_an_unclear_status_is_unknown_and_an_error_is_a_fault(in_lockstep, word, plugged, fault):
    rig = in_lockstep(poll_s=HOUR)
    rig.device.api.write(STATUS, word)
    reading = rig.charger.read()
    assert (reading.plugged, bool(reading.fault)) == (plugged, fault)


def test_a_wallbox_that_its_cloud_calls_offline_is_an_error(in_lockstep):
    rig = in_lockstep(poll_s=HOUR)
    rig.device.api.write(STATUS, "offline")
    assert "offline" in run(rig, 10)[-1].error


def test_our_own_pause_is_undone_elsewhere_though_the_first_attempt_fails(in_lockstep):
    rig = in_lockstep(switch_in_car=True)
    run(rig, 60, 0)
    rig.device.switch_fault = "error"
    rig.car.plug(at_home=False)
    run(rig, 30, TOP)
    rig.device.switch_fault = None
    run(rig, 120, TOP)
    assert rig.flows(TOP)


def test_a_switch_beside_the_battery_is_the_cars_even_with_no_tracker(in_lockstep):
    rig = in_lockstep(switch_in_car=True, vehicle={"soc": SOC})
    for entity in (LOCATION, ODOMETER):
        rig.device.api.registry[entity]["disabled_by"] = "integration"
    rig.car.plug(at_home=False)
    assert "not known to be at home" in run(rig, 20, 0)[-1].error and rig.flows(TOP)


def test_a_smart_plug_obeys_while_the_car_is_away_but_a_template_switch_may_be_the_cars(
    in_lockstep,
):
    rig = in_lockstep(charger={"switch": SWITCH})
    rig.car.plug(at_home=False)
    rig.car.plug_guest(30)
    run(rig, 20, 0)
    assert rig.car.guest.power_kw == 0
    del rig.device.api.registry[SWITCH]
    rig.open()
    run(rig, 20, 0)
    assert rig.car.guest.power_kw == TOP
