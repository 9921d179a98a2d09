import pytest

from tests.support.rig import DAY, HOUR, night_prices

ASLEEP = {"soc": None, "speed_kmh": None, "driving": None, "odometer_km": None}


@pytest.mark.parametrize("metered", [True, False])
def test_a_sleeping_car_has_its_state_of_charge_carried_forward_and_marked(rig, metered):
    car = rig(soc=40).run(60)
    car.vehicle.says = ASLEEP
    car.charger.says = {} if metered else {"power_kw": None, "charging": True}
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
    lowest, estimated = min((car.run(60).car.soc, car.status.soc_estimated) for _ in range(300))
    assert 19 <= lowest < 21
    assert estimated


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


PARKED = {"soc": None, "speed_kmh": None, "odometer_km": None}  # and known not to be running


def test_a_silent_car_that_is_plugged_in_long_after_parking_keeps_its_reading(rig):
    car = rig(soc=70, battery={"max_soc": 80}).prices().run(60)
    car.car.drive(km=60, duration_s=HOUR, plugs_in=False)
    car.run(HOUR).vehicle.says = PARKED
    car.run(2 * HOUR).car.plug()
    assert (car.run(600).reason, car.status.soc) == ("waiting", pytest.approx(50, abs=0.5))
    assert car.run_until("2026-01-06 07:00").car.soc == pytest.approx(80, abs=1)
    assert car.alerts_seen == {}


def test_the_estimate_lasts_as_long_as_the_plug(rig):
    car = rig(soc=80, battery={"max_soc": 80}).prices(night_prices(days=6)).run(60)
    car.vehicle.says = PARKED
    assert (car.run(4 * DAY, step_s=300).car.soc, car.status.soc) == (80, 80)


@pytest.mark.parametrize("witness", ["odometer_km", "speed_kmh"])
def test_a_reading_that_stands_still_through_a_trip_is_unknown_until_it_moves(rig, witness):
    car = rig(soc=90).prices().run(60)
    car.vehicle.says = {"soc": 90, "odometer_km": None, "speed_kmh": None}
    del car.vehicle.says[witness]
    car.step().car.drive(km=150, duration_s=2 * HOUR)
    assert (car.run(2 * HOUR + 60).status.soc, car.kw) == (None, 7.4)
    assert "was driven" in car.status.alerts["no_soc"]
    car.vehicle.says = {}
    assert (car.run(60).status.soc, car.status.alerts) == (pytest.approx(40, abs=1), {})


def test_a_reading_that_stands_still_while_the_meter_runs_is_unknown(rig):
    car = rig(soc=30, quirks={"reported_soc": 30}).prices()
    car.command("driver", "charge_now")
    assert car.run(1.2 * HOUR).status.soc is None
    assert "energy went in" in car.status.alerts["no_soc"]


@pytest.mark.parametrize("silent_s", [0, 5 * HOUR])
def test_a_rise_that_nothing_explains_is_unknown_however_long_it_lasts(rig, silent_s):
    car = rig(soc=30).prices()
    car.command("driver", "pause", end=car.time(8 * HOUR))
    car.vehicle.says = PARKED
    car.run(silent_s).vehicle.says = {"soc": 100}
    assert car.run(2 * HOUR).status.soc is None
    assert "rose by more" in car.status.alerts["no_soc"]
    car.vehicle.says = {}
    assert (car.run(60).status.soc, "no_soc" in car.status.alerts) == (30, False)


def test_a_rise_that_goes_on_to_move_with_the_charge_is_believed(rig):
    car = rig(soc=30).prices().run(60)
    car.car.soc = 75
    assert car.run(900).status.soc == pytest.approx(car.car.soc, abs=0.1)


def test_a_late_reading_is_carried_forward_from_when_it_was_taken(rig):
    car = rig(soc=30).run(60)
    car.vehicle.says = PARKED
    half_an_hour_ago = car.run(HOUR).car.soc
    car.run(1800).vehicle.says = {"soc": half_an_hour_ago, "soc_age_s": 1800}
    assert car.step().status.soc == pytest.approx(car.car.soc, abs=0.5)


def test_a_late_reading_from_before_a_trip_does_not_come_back(rig):
    car = rig(soc=90).prices().run(60)
    car.car.drive(km=200, duration_s=HOUR)
    for minute in range(75):
        car.vehicle.says = ASLEEP | {"soc": 90, "soc_age_s": 60 * minute}
        car.step().wait(60)
    assert (car.status.soc, car.kw) == (None, 7.4)


def test_a_zero_from_the_start_is_doubted_as_soon_as_any_other(rig):
    car = rig(soc=70, quirks={"reported_soc": 0}).prices()
    assert car.run(300).reason == "reserve"
    assert "impossible value" in car.run(420).status.alerts["no_soc"]
    car.car.change_quirks(reported_soc=None)
    assert car.run(60).status.soc == pytest.approx(car.car.soc, abs=0.1)


def test_a_battery_that_is_really_empty_at_the_start_is_believed(rig):
    assert "no_soc" not in rig(soc=0).prices().run(HOUR).alerts_seen


def test_a_stuck_reading_may_catch_up_with_all_that_was_offered_meanwhile(rig):
    car = rig(soc=30, quirks={"reported_soc": 30})
    car.charger.says = {"power_kw": None}
    assert "reading is stuck" in car.run(4 * HOUR).status.alerts["not_charging"]
    car.car.change_quirks(reported_soc=None)
    assert car.run(120).status.soc == pytest.approx(car.car.soc, abs=0.1)


def test_what_the_car_meters_counts_while_a_pause_cannot_reach_the_charger(rig):
    car = rig(soc=70, stationary=True).prices().run(600)
    car.vehicle.says, car.charger.error = PARKED | {"plugged": True, "power_kw": 7.4}, "no answer"
    car.car.offer(7.4)
    assert car.run(HOUR, step_s=20).status.soc == pytest.approx(car.car.soc, abs=0.5)


def unplugged_for_hours(rig, km, odometer_works=True):
    """Its cloud tells of the plug and the odometer, but not whether it is running."""
    car = rig(soc=70, stationary=True).prices().run(60)
    car.vehicle.says = {} if odometer_works else {"odometer_km": 500}
    car.car.drive(km=10, duration_s=600, plugs_in=False, to_home=True)
    car.run(600).vehicle.says |= {"soc": None, "driving": None, "speed_kmh": None, "plugged": False}
    car.car.drive(km=km, duration_s=HOUR, plugs_in=False, to_home=True)
    car.run(2 * HOUR).car.plug()
    car.vehicle.says["plugged"] = None
    return car.run(60)


@pytest.mark.parametrize(
    ("km", "odometer_works", "known"), [(0, True, True), (40, True, False), (40, False, False)]
)
def test_an_odometer_that_has_not_moved_keeps_the_reading(rig, km, odometer_works, known):
    car = unplugged_for_hours(rig, km, odometer_works)
    assert car.status.soc is None  # the cloud may be hours behind
    car.vehicle.says["plugged"] = True
    assert car.run(60).status.soc == (pytest.approx(car.car.soc, abs=1) if known else None)


def test_an_odometer_that_reports_its_trip_late_still_ends_the_reading(rig):
    car = unplugged_for_hours(rig, km=0)
    car.vehicle.says["plugged"] = True
    assert car.run(60).status.soc is not None
    car.vehicle.says["odometer_km"] = car.car.odometer_km + 40
    assert car.run(60).status.soc is None


def test_an_older_reading_does_not_replace_a_newer_one(rig):
    car = rig(soc=60).prices().run(HOUR)
    car.vehicle.says = {"soc": 64, "soc_age_s": 1800}
    assert car.run(60).status.soc == pytest.approx(60, abs=0.5)
