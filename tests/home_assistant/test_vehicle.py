import pytest

from hw.sim.home_assistant import CAR_PLUG, HOME, ODOMETER, SOC
from tests.support.home_assistant import errors_in, run

HOUR = 3600


def parked_for_two_hours(in_lockstep, **options):
    rig = in_lockstep(**options)
    run(rig, 2 * HOUR, kw=0, step_s=60)
    return rig


def about(seconds):
    return pytest.approx(seconds, abs=130)


def test_a_value_that_the_cloud_only_repeats_grows_old_while_the_plug_stays_current(in_lockstep):
    car = run(parked_for_two_hours(in_lockstep), 10)[-1].car
    assert (car.soc, car.soc_age_s) == (40, about(2 * HOUR))
    assert (car.plugged, car.driving, car.at_home, car.age_s) == (True, False, True, 0)


@pytest.mark.parametrize("clock_error_s", [-5 * HOUR, 5 * HOUR])
def test_the_age_is_right_though_the_two_clocks_differ(in_lockstep, clock_error_s):
    rig = in_lockstep(clock_error_s=clock_error_s)
    run(rig, 20, kw=0)
    rig.car.soc = 55
    assert run(rig, 600)[-1].car.soc_age_s == pytest.approx(600, abs=20)


@pytest.mark.parametrize("gap", ["restart", "unavailable", "unknown", "placeholder"])
def test_a_gap_does_not_make_an_old_value_look_new(in_lockstep, gap):
    rig = parked_for_two_hours(in_lockstep, startup_s=60)
    if gap == "restart":
        rig.device.restart()
    elif gap == "placeholder":
        rig.car.change_quirks(reported_soc=0)
    else:
        rig.device.set_options(**{gap: [SOC]})
    assert not run(rig, 40)[-1].car.soc
    rig.device.set_options(unavailable=[], unknown=[])
    rig.car.change_quirks(reported_soc=None)
    car = run(rig, 80)[-1].car
    assert (car.soc, car.soc_age_s) == (40, about(2 * HOUR + 120))


def test_a_restart_that_restores_an_earlier_value_restores_its_age(in_lockstep):
    rig = in_lockstep(car_poll_s=300)
    before = run(rig, 1700, kw=7.36)
    rig.device.restart()
    restored = run(rig, 60)[-1].car
    assert restored.soc < before[-1].car.soc
    assert restored.soc_age_s > 600


def test_the_age_survives_a_restart_of_both_programs(in_lockstep, tmp_path):
    rig = parked_for_two_hours(in_lockstep, state_dir=tmp_path)
    rig.close()
    rig.device.restart()
    rig.open()
    assert run(rig, 60)[-1].car.soc_age_s == about(2 * HOUR + 60)


def test_the_time_of_measurement_is_used_where_the_integration_gives_it(in_lockstep):
    rig = in_lockstep(tells_measured_time=True, car_delay_s=1200)
    assert run(rig, HOUR, kw=7.36, step_s=30)[-1].car.soc_age_s == about(1200)


def test_the_other_entities_are_found_from_the_battery_alone_and_miles_become_km(in_lockstep):
    car = run(in_lockstep(vehicle={"soc": SOC}, distance_unit="mi"), 10)[-1].car
    assert (car.plugged, car.at_home) == (True, True)
    assert car.odometer_km == pytest.approx(12_000, abs=0.2)


def test_a_configured_home_outranks_the_zone(in_lockstep):
    rig = in_lockstep()
    rig.config["vehicle"]["home"] = (HOME[0] + 0.01, HOME[1])
    rig.open()
    assert rig.read_car().at_home is None  # the wallbox has only just been seen with a car
    assert run(rig, HOUR, step_s=60)[-1].car.at_home is False


def test_a_late_cloud_does_not_turn_our_own_car_into_a_guest(in_lockstep):
    rig = in_lockstep(car_poll_s=60, car_delay_s=900)
    rig.car.drive(km=40, duration_s=HOUR)
    assert run(rig, HOUR - 10)[-1].car.plugged is False
    home = [poll.car for poll in run(rig, HOUR) if poll.charger.plugged]
    assert {car.plugged for car in home} == {car.at_home for car in home} == {None, True}
    assert not any(car.driving or car.speed_kmh for car in home)


def test_a_late_cloud_does_not_keep_a_car_parked_that_has_left(in_lockstep):
    rig = parked_for_two_hours(in_lockstep, car_poll_s=1800)
    rig.car.drive(km=40, duration_s=HOUR)
    assert {(poll.car.plugged, poll.car.driving) for poll in run(rig, 600)} == {(None, None)}


def seconds_to_show_a_guest(rig):
    rig.car.unplug()
    run(rig, 600)
    rig.car.plug_guest(30)
    plugged = [poll.car.plugged for poll in run(rig, HOUR)]
    assert plugged[-1] is False
    return 10 * plugged.index(False)


def test_a_guest_shows_sooner_once_the_car_is_known_to_report_promptly(in_lockstep):
    rig = in_lockstep(car_poll_s=30)
    assert seconds_to_show_a_guest(rig) > 1800
    rig.car.guest = None
    for _ in range(5):
        rig.car.unplug()
        run(rig, 100)
        rig.car.plug()
        run(rig, 100)
    assert seconds_to_show_a_guest(rig) < 180


def test_a_guest_shows_as_soon_as_the_car_has_measured_since(in_lockstep):
    assert seconds_to_show_a_guest(in_lockstep(tells_measured_time=True)) < 180


def test_an_unplugged_car_is_never_said_to_be_standing_still(in_lockstep):
    rig = in_lockstep(car_poll_s=1800)
    rig.car.unplug()
    assert {poll.car.driving for poll in run(rig, 2 * HOUR, step_s=60)} == {None}


def test_an_entity_without_a_value_is_unknown_and_costs_no_other(in_lockstep):
    polls = run(in_lockstep(unavailable=[ODOMETER], unknown=[CAR_PLUG]), 20)
    car = polls[-1].car
    assert (car.soc, car.odometer_km, car.plugged, errors_in(polls)) == (40, None, None, set())


def test_a_time_of_measurement_that_stands_still_does_not_age_a_newer_value(in_lockstep):
    rig = in_lockstep(tells_measured_time=True)
    run(rig, 20)
    rig.device.tells_measured_time = False
    assert run(rig, HOUR, kw=7.36, step_s=30)[-1].car.soc_age_s < 400


@pytest.mark.parametrize(("unknown", "age_s"), [([], 60), ([ODOMETER], 2 * HOUR)])
def test_a_plug_in_confirms_the_value_if_an_odometer_could_refute_it(in_lockstep, unknown, age_s):
    rig = in_lockstep(unknown=unknown)
    rig.car.unplug()
    run(rig, 2 * HOUR, kw=0, step_s=60)
    rig.car.plug()
    assert run(rig, 60)[-1].car.soc_age_s == about(age_s)
