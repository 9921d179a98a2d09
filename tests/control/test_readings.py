import pytest

from tests.support.rig import HOUR

ASLEEP = {"soc": None, "speed_kmh": None, "driving": None, "odometer_km": None}


@pytest.mark.parametrize("metered", [True, False])
def test_a_sleeping_car_has_its_charge_carried_forward_and_marked(rig, metered):
    car = rig(soc=40).run(60)
    car.vehicle.says = ASLEEP
    car.charger.says = {} if metered else {"power_kw": None}
    car.run(2 * HOUR)
    assert car.status.soc_estimated
    assert car.status.soc == pytest.approx(car.car.soc, abs=0.3)
    assert car.car.soc > 60


def test_an_estimate_never_claims_that_the_battery_is_full(rig):
    car = rig(soc=80).run(60)
    car.vehicle.says, car.charger.says = ASLEEP, {"power_kw": None}
    assert car.run(5 * HOUR).car.soc == pytest.approx(100)


@pytest.mark.parametrize("false_soc", [0, 1, 12, 100])
def test_a_passing_false_reading_changes_nothing(rig, false_soc):
    car = rig(soc=70).prices().run(60)
    car.vehicle.says = {"soc": false_soc}
    assert (car.run(3, step_s=1).status.soc, car.kw) == (70, 0)


def test_a_lasting_zero_is_unknown_and_not_empty(rig):
    car = rig(soc=70).prices().run(60)
    car.vehicle.says = {"soc": 0}
    assert (car.run(300).status.soc, car.kw) == (70, 0)
    assert (car.run(600).status.soc, car.reason) == (None, "no_soc")


def test_a_jump_that_lasts_is_believed(rig):
    car = rig(soc=70).prices().run(60)
    car.car.soc = 12
    assert car.run(10, step_s=1).reason == "reserve"


def test_an_old_reading_is_not_trusted_at_plug_in(rig):
    car = rig(soc=80).prices().run(60)
    car.vehicle.says = ASLEEP
    car.car.drive(km=200, duration_s=40 * 60)
    assert (car.run(41 * 60).reason, car.kw) == ("no_soc", 7.4)
    car.vehicle.says = {}
    assert car.run(60).status.soc == pytest.approx(car.car.soc, abs=0.1)


def test_a_reading_that_arrives_old_is_not_fresh(rig):
    car = rig(soc=80)
    car.vehicle.says = {"age_s": 600}
    assert car.prices().status.soc_estimated


def test_the_charger_knows_the_plug_best_and_no_data_is_not_unplugged(rig):
    car = rig().run(60)
    car.vehicle.says = {"plugged": False}
    assert car.step().status.plugged is True
    car.vehicle.says = {}
    car.step().charger.says = {"plugged": None}
    assert (car.step().status.plugged, car.kw) == (None, 7.4)


def test_a_guest_on_the_wallbox_is_left_to_charge(rig):
    car = rig(stationary=True).prices()
    car.vehicle.says = {"speed_kmh": 80}
    assert (car.step().reason, car.charger.released) == ("driving", True)


def test_our_own_dc_charger_is_controlled(rig):
    car = rig(soc=70)
    car.vehicle.says, car.charger.says = {"dc": True}, {"dc": False}
    assert car.prices().reason == "waiting"


def test_a_wallbox_that_lags_behind_the_car_does_not_mean_away(rig):
    car = rig(stationary=True).prices()
    car.vehicle.says, car.charger.says = {"plugged": True}, {"plugged": False}
    assert car.run(30).reason == "unplugged"
    assert car.run(120).reason == "away"


def test_a_frozen_reading_does_not_let_the_battery_be_drained(rig):
    car = rig(soc=60, battery={"discharge_kw": 7.4}).prices().run(60)
    car.vehicle.says = {"soc": 60}
    car.command("grid", "dispatch", kw=-7.4, end=car.time(6 * HOUR))
    assert 19 <= min(car.run(60).car.soc for _ in range(300)) < 21
    assert car.status.soc_estimated


def test_a_jump_that_is_reported_only_once_is_believed_too(rig):
    car = rig(soc=70).prices().run(60)
    for age_s in range(7):
        car.vehicle.says = {"soc": 15, "age_s": age_s}
        car.step().wait(1)
    assert car.reason == "reserve"


def test_the_charge_at_plug_in_counts_even_if_the_charger_speaks_first(rig):
    car = rig(soc=70).prices().run(60)
    car.car.unplug()
    car.step().car.plug()
    car.car.soc = 15
    assert car.step().reason == "reserve"


@pytest.mark.parametrize("noise", [{"speed_kmh": 1.2}, {"driving": True}])
def test_a_plugged_in_car_that_seems_to_creep_is_still_charged(rig, noise):
    car = rig(soc=10)
    car.vehicle.says = noise
    assert (car.run(60).kw, car.status.driving) == (7.4, False)


def test_a_bouncing_plug_does_not_chatter_the_contactor(rig):
    car = rig().run(60)
    for bounce in range(40):
        car.charger.says = {"plugged": bounce % 2 == 1}
        car.run(2)
    assert [kw for _, _, kw in car.runs() if kw is not None] == [7.4, 0]
