"""The driver is told as soon as the car is likely to be short, and why."""

import math
from dataclasses import replace

import pytest

from controller.control.events import SetAlert
from controller.prices.series import PriceSeries
from tests.support.rig import HOUR, Port, local, night_prices


def command(source, type, **fields):
    return lambda car: car.command(source, type, end=car.time(15 * HOUR), **fields)


def dies_while_off(car):
    car.charger.error = "no answer"
    car.car.offer(0)


UNREADABLE = dict.fromkeys(("soc", "driving", "speed_kmh", "odometer_km", "at_home"))
CAUSES = {
    "grid limit": command("grid", "limit", max_kw=0),
    "dispatch": command("grid", "dispatch", kw=0),
    "paused": command("driver", "pause"),
    "not plugged in": lambda car: car.car.unplug(),
    "reports a fault": lambda car: car.charger.says.update(fault="no ground"),
    "cannot be controlled": dies_while_off,
    "draws no power": lambda car: car.car.sleep(math.inf),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_whatever_will_leave_the_car_short_is_named_hours_ahead(rig, cause):
    car = rig(soc=22).prices().run(60)
    CAUSES[cause](car)
    assert cause in car.run_until("2026-01-06 02:00").status.alerts["not_ready"]
    if cause != "draws no power":  # which shows only when power is offered
        assert car.alerts_seen["not_ready"] < local("2026-01-05 20:00")


@pytest.mark.parametrize("cause", CAUSES)
def test_the_same_cause_is_no_threat_to_a_car_that_holds_enough(rig, cause):
    car = rig(soc=75).prices().run(60)
    CAUSES[cause](car)
    assert "not_ready" not in car.run_until("2026-01-06 07:00").alerts_seen


def test_it_needs_neither_prices_nor_a_plan(rig):
    car = rig(soc=22).run(60)
    CAUSES["grid limit"](car)
    assert "not_ready" in car.status.alerts


def test_the_alert_clears_with_its_cause(rig):
    car = rig(soc=22).prices().run(60)
    CAUSES["grid limit"](car)
    assert list(car.status.alerts) == ["not_ready"]
    car.command("grid", "cancel", target="c1")
    assert car.status.alerts == {}


def test_a_limit_that_leaves_time_enough_raises_nothing(rig):
    car = rig(soc=22).prices().run(60)
    car.command("grid", "limit", max_kw=0, end=car.time(8 * HOUR))
    assert car.run_until("2026-01-06 07:00").alerts_seen == {}


def test_a_target_that_a_dead_charger_will_miss_is_a_ready_by_alert(rig):
    car = rig(soc=60).prices()
    car.command("driver", "ready_by", soc=90, time="07:00")
    CAUSES["cannot be controlled"](car)
    assert "missed by about 30 %: the charger" in car.run(120).status.alerts["ready_by"]
    assert "not_ready" not in car.status.alerts


def test_ordinary_days_raise_nothing(rig):
    car = rig(soc=30, stationary=True).prices(night_prices(days=6))
    car.vehicle.says = {"at_home": None}
    for day in range(6, 9):
        car.run_until(f"2026-01-0{day} 07:30").car.drive(km=60, duration_s=HOUR, plugs_in=False)
        car.run_until(f"2026-01-0{day} 17:00").car.drive(km=60, duration_s=HOUR)
    assert car.run(6 * HOUR).alerts_seen == {}


def test_unplugging_for_an_evening_errand_raises_nothing(rig):
    car = rig(soc=30).prices().run_until("2026-01-05 20:00")
    car.car.unplug()
    car.run(120).car.drive(km=5, duration_s=HOUR)
    assert car.run(2 * HOUR).alerts_seen == {}


def test_a_short_limit_is_not_blamed_for_what_the_plan_chose(rig):
    car = rig(soc=28).run(60)
    car.command("driver", "pause", end=car.time(11 * HOUR))
    car.command("grid", "limit", max_kw=0, start=car.time(11 * HOUR), end=car.time(14 * HOUR))
    car.wait(11 * HOUR)
    assert "not_ready" not in car.run(60).status.alerts


@pytest.mark.parametrize("cause", ["not plugged in", "grid limit"])
def test_a_car_that_cannot_be_read_is_still_warned_of(rig, cause):
    car = rig(soc=35, stationary=True).prices()
    car.vehicle.says = UNREADABLE
    car.car.drive(km=20, duration_s=HOUR, plugs_in=cause == "grid limit")
    car.run(600)
    CAUSES[cause](car)
    assert cause in car.run_until("2026-01-05 23:00").status.alerts["not_ready"]


def test_a_car_that_cannot_be_read_is_taken_to_have_finished_when_it_stops(rig):
    car = rig(soc=70, stationary=True, quirks={"limit_soc": 80})
    car.vehicle.says = UNREADABLE
    assert list(car.prices().run(3 * HOUR).alerts_seen) == ["no_soc"]


def test_a_car_that_reports_seldom_is_still_found_to_draw_nothing(rig):
    car = rig(soc=25)
    car.car.sleep(math.inf)
    car.vehicle.says = {"soc": None}
    for minute in range(90):
        car.charger.says = {"age_s": minute % 10 * 60}
        car.wait(60)
        car.step()
    assert "not_charging" in car.status.alerts


def test_a_computer_in_the_car_misses_the_broker_only_at_home(rig):
    car = rig(stationary=True).prices().run(60)
    car.vehicle.says = {"at_home": None}
    car.car.drive(km=20, duration_s=HOUR)
    car.charger.error = "no route to host"
    car.daemon.post(SetAlert("broker", "Offline."))
    assert car.run(HOUR - 60).alerts_seen == {}
    car.charger.error = None
    assert list(car.run(180).status.alerts) == ["broker"]


def test_a_wallbox_that_is_left_behind_unseen_is_no_fault(rig):
    car = rig(stationary=True, vehicle={"backend": "obd"})
    car.vehicle.says = UNREADABLE
    car.car.unplug()
    car.run(60).charger.error = "no route to host"
    assert "charger" not in car.run(HOUR, step_s=20).alerts_seen


def test_a_reading_that_sticks_near_the_top_is_no_refusal_to_charge(rig):
    car = rig(soc=94, quirks={"reported_soc": 93}).run(3 * HOUR)
    assert car.car.soc == 100 and "not_charging" not in car.alerts_seen


def test_a_car_has_time_to_be_read_when_it_comes_home_after_a_restart(rig):
    car = rig(stationary=True)
    car.vehicle.says = UNREADABLE
    car.car.drive(km=20, duration_s=HOUR)
    assert "no_soc" not in car.prices().run(HOUR + 120).alerts_seen


def test_a_computer_in_the_car_that_starts_out_of_reach_complains_only_by_evening(rig):
    car = rig(start=local("2026-01-05 12:00"), stationary=True, vehicle={"backend": "obd"})
    car.vehicle.says, car.charger.error = {"at_home": None}, "no route to host"
    car.daemon.post(SetAlert("broker", "Offline."))
    assert car.prices().run(4 * HOUR).alerts_seen == {}
    assert "charger" in car.run(6 * HOUR).status.alerts


def test_a_full_car_left_unplugged_raises_nothing_between_a_clouds_reports(rig):
    car = rig(soc=85, stationary=True).prices().run(600)
    car.car.unplug()
    for _ in range(12):
        for age_s in range(0, 1200, 60):
            car.vehicle.says = {"driving": None, "speed_kmh": None, "age_s": age_s}
            car.run(60)
    assert car.alerts_seen == {}


def test_a_car_last_seen_short_is_warned_of_while_nothing_shows_that_it_charges(rig):
    car = rig(soc=14).prices().run(60)
    car.vehicle.says, car.charger.says = UNREADABLE, {"plugged": None, "power_kw": None}
    car.car.unplug()
    assert "nothing shows that it charges" in car.run(4 * HOUR).status.alerts["not_ready"]
    car.vehicle.says = {}
    car.car.plug()
    assert car.run(600).status.alerts == {}


def test_a_car_last_seen_with_enough_is_not(rig):
    car = rig(soc=70).run(60)
    car.vehicle.says, car.charger.says = UNREADABLE, {"plugged": None, "power_kw": None}
    assert "not_ready" not in car.run(4 * HOUR).alerts_seen


def test_a_limit_is_not_blamed_for_a_discharge_that_the_plan_chooses(rig):
    car = rig(soc=90, battery={"discharge_kw": 7.4}, driver={"penalty_per_hour": 0.01})
    car.prices(PriceSeries.of((t, t + HOUR, 0.02 + (t < car.now + 14 * HOUR)) for t in hours(car)))
    car.command("grid", "limit", max_kw=4, end=car.time(15 * HOUR))
    assert car.daemon.view.plan.soc_at(car.now + 13 * HOUR) < 25
    assert car.run(600).alerts_seen == {}


def hours(car):
    return range(int(car.now), int(car.now) + 72 * HOUR, HOUR)


def test_a_slow_car_is_not_blamed_for_the_little_that_it_loses_in_the_last_minutes(rig):
    car = rig(soc=25, start=local("2026-01-06 07:00"), quirks={"max_kw": 3.7})
    assert "not_ready" not in car.run(900).alerts_seen


PARKED_UNREAD = UNREADABLE | {"driving": False}


def in_a_car_that_cannot_be_read(rig, start):
    """Its 12 V supply shows that it is parked, and otherwise only that it may be running."""
    car = rig(start=local(start), stationary=True, vehicle={"backend": "obd"})
    car.vehicle.says = PARKED_UNREAD
    return car.prices()


def lose_the_network(car, says=UNREADABLE):
    car.vehicle.says, car.charger.error = says, "no route to host"
    car.daemon.post(SetAlert("broker", "Offline."))
    return car.run(60, step_s=10)


def complaints(car):
    return car.alerts_seen.keys() - {"no_soc"}


@pytest.mark.parametrize("says", [UNREADABLE, PARKED_UNREAD], ids=["running", "adapter dead"])
def test_a_working_day_out_of_range_raises_nothing(rig, says):
    car = in_a_car_that_cannot_be_read(rig, "2026-01-06 07:00").run(600)
    car.car.unplug()
    lose_the_network(car.run(60), says).run(1800).vehicle.says = PARKED_UNREAD
    assert complaints(car.run_until("2026-01-06 17:00")) == set()
    assert "cannot be reached" in car.run_until("2026-01-06 22:00").status.alerts["not_ready"]


def test_a_trip_that_shows_only_in_the_supply_gives_the_car_time_to_come_back(rig):
    car = in_a_car_that_cannot_be_read(rig, "2026-01-05 12:00").run(600)
    car.car.unplug()
    lose_the_network(car.run(60)).run(1800).vehicle.says = PARKED_UNREAD
    car.run_until("2026-01-05 17:30").vehicle.says = UNREADABLE
    car.run(1800).vehicle.says = PARKED_UNREAD
    assert complaints(car.run_until("2026-01-05 20:30")) == set()


def test_a_forgotten_plug_is_no_longer_asked_for_once_the_car_has_left(rig):
    car = in_a_car_that_cannot_be_read(rig, "2026-01-05 19:00")
    car.vehicle.says = UNREADABLE
    car.car.unplug()
    assert "not_ready" in car.run(4 * HOUR).status.alerts
    assert lose_the_network(car).status.alerts == {}


@pytest.mark.parametrize("known", [True, False])
def test_driving_off_beside_a_guest_is_no_fault_of_the_wallbox(rig, known):
    car = in_a_car_that_cannot_be_read(rig, "2026-01-06 06:00")
    car.vehicle.says = PARKED_UNREAD | {"plugged": False if known else None}
    car.car.plug_guest(50)
    assert car.run(600).status.guest == known
    assert not complaints(lose_the_network(car).run(HOUR)) & {"broker", "charger"}


def test_a_network_that_fails_with_the_car_on_the_wallbox_is_told_of(rig):
    car = in_a_car_that_cannot_be_read(rig, "2026-01-05 22:00").run(600)
    assert "charger" in lose_the_network(car, PARKED_UNREAD).status.alerts


def test_a_restart_on_the_road_does_not_forget_that_the_car_has_left(rig):
    car = in_a_car_that_cannot_be_read(rig, "2026-01-06 06:00").run(600)
    car.car.unplug()
    lose_the_network(car.run(60)).boot()
    assert lose_the_network(car).reason == "away"


def test_a_start_out_of_reach_by_day_raises_nothing_even_near_a_usual_departure(rig):
    car = rig(start=local("2026-01-06 07:01"), stationary=True, vehicle={"backend": "obd"})
    assert complaints(lose_the_network(car, PARKED_UNREAD).prices().run(600)) == set()


def test_nor_does_it_while_the_wallbox_may_yet_dial_in(rig):
    car = rig(start=local("2026-01-06 12:00"), stationary=True, vehicle={"backend": "obd"})
    car.vehicle.says, car.charger.says = PARKED_UNREAD, {"plugged": None, "power_kw": None}
    car.daemon.post(SetAlert("broker", "Offline."))
    assert complaints(car.prices().run(120)) == set()


def test_a_trip_that_a_dead_adapter_missed_makes_the_reading_unknown(rig):
    car = rig(soc=80, stationary=True, vehicle={"backend": "obd"}).prices().run(60)
    car.vehicle.says = PARKED_UNREAD
    car.car.drive(km=150, duration_s=2 * HOUR)
    lose_the_network(car.run(30), PARKED_UNREAD).run(2 * HOUR).charger.error = None
    assert (car.run(60).status.soc, car.kw) == (None, 7.4)


def test_prices_are_not_missed_where_they_cannot_arrive(rig):
    car = rig(stationary=True, vehicle={"backend": "obd"})
    car.car.drive(km=20, duration_s=HOUR)
    lose_the_network(car, {}).prices(night_prices(car.now - 48 * HOUR, days=1))
    assert car.run(1800).alerts_seen == {}
    car.charger.error = None
    assert "estimated_prices" in car.run(HOUR).status.alerts


class RelayPort(Port):
    """It travels with the car, and sees no plug."""

    def __init__(self, car, capabilities):
        super().__init__(car, replace(capabilities, pause_hides_plug=True))
        self.says = {"plugged": None, "power_kw": None}


def test_a_public_charge_is_not_taken_for_a_stuck_relay(rig):
    car = rig(port=RelayPort, vehicle={"backend": "obd"})
    car.vehicle.says = {"at_home": None, "dc": None, "plugged": True, "charging": True}
    car.prices().run(600).daemon.post(SetAlert("broker", "Offline."))
    car.car.plug(dc_kw=11)
    assert car.run(HOUR).alerts_seen == {}
    car.daemon.post(SetAlert("broker", None))
    assert "unwanted_power" in car.run(60).status.alerts


@pytest.mark.parametrize(
    ("cause", "words"), [("not plugged in", "Plug the car in"), ("grid limit", "may be missed")]
)
def test_a_target_is_not_missed_in_silence_for_want_of_a_reading(rig, cause, words):
    car = rig(soc=50, stationary=True).prices()
    car.vehicle.says = UNREADABLE
    car.car.drive(km=20, duration_s=1800)
    car.run(1800).boot()
    car.car.drive(km=20, duration_s=1800)
    car.run(1860).command("driver", "ready_by", soc=90, time="05:00")
    assert "ready_by" not in car.alerts_seen
    CAUSES[cause](car)
    assert words in car.run(600).status.alerts["ready_by"]


def test_our_own_public_charge_is_no_guest_on_a_relay_at_home(rig):
    car = rig(port=RelayPort, stationary=True).prices().run(60)
    car.car.drive(km=20, duration_s=600, plugs_in=False)
    car.run(660).car.plug(dc_kw=50)
    car.vehicle.says = {"plugged": True, "power_kw": 50}
    assert (car.run(600).status.guest, car.alerts_seen) == (False, {})


@pytest.mark.parametrize(
    ("soc", "hours", "asleep", "alerts"),
    [(70, 5, False, set()), (70, 0.5, True, {"not_charging"}), (22, 8, True, {"not_ready"})],
    ids=["it has", "there was no time", "it matters if it has not"],
)
def test_a_silent_car_may_have_filled_up_while_the_charger_was_out_of_reach(
    rig, soc, hours, asleep, alerts
):
    car = rig(soc=soc, stationary=True).prices().run(900)
    car.vehicle.says, car.charger.error = {"soc": None}, "no answer"
    car.run(60).car.offer(7.4)
    if asleep:
        car.car.sleep(math.inf)
    car.run(hours * HOUR, step_s=240).charger.error = None
    car.command("driver", "charge_now")
    assert car.run(1200).status.alerts.keys() == alerts


SLOW_CLOUD = {"driving": None, "speed_kmh": None, "odometer_km": None, "at_home": True}


def test_a_slow_cloud_has_an_hour_to_report_after_a_trip(rig):
    car = rig(soc=60, stationary=True).prices().run(60)
    car.car.drive(km=20, duration_s=1800)
    for age_s in range(0, 6000, 200):
        assert age_s > 5000 or "no_soc" not in car.alerts_seen
        car.vehicle.says = SLOW_CLOUD | {"soc": 60, "soc_age_s": age_s + 200}
        car.wait(200)
        car.step()
    assert "no_soc" in car.status.alerts


def test_a_car_is_not_asked_for_on_a_position_from_before_it_was_unplugged(rig):
    car = rig(soc=25, start=local("2026-01-05 21:00"), stationary=True, vehicle={"backend": "none"})
    car.prices().run(60).vehicle.says = SLOW_CLOUD
    car.car.unplug()
    assert car.run(1800).alerts_seen == {}
    car.vehicle.says = SLOW_CLOUD | {"plugged": False}
    assert "not plugged in" in car.run(60).status.alerts["not_ready"]


def test_an_outage_of_the_charger_is_not_taken_for_a_slow_car(rig):
    car = rig(soc=40, stationary=True).prices()
    car.vehicle.says["plugged"] = True
    car.command("driver", "ready_by", soc=80, time=car.time(4 * HOUR))
    car.command("driver", "charge_now")
    car.run(420, step_s=10)
    dies_while_off(car)
    car.run(120, step_s=10).charger.error = None
    assert "ready_by" not in car.run(30, step_s=10).status.alerts
    for _ in range(60):
        assert "ready_by" not in car.run(10, step_s=10).status.alerts


def test_a_new_target_is_not_judged_by_the_plan_from_before_it(rig):
    car, solves = rig(soc=70).prices().run(60), []
    car.daemon._jobs._solve = solves.append  # the planner is still at work
    car.command("driver", "ready_by", soc=90, time=car.time(5 * HOUR))
    assert solves and car.status.alerts == {}


def test_the_answer_to_the_driver_says_when_the_charger_cannot_be_controlled(rig):
    car = rig(soc=70).prices().run(60)
    dies_while_off(car)
    answer = car.run(300).command("driver", "journey", km=200, time=car.time(5 * HOUR))
    assert answer.accepted and answer.reason.endswith("but the charger cannot be controlled now")
    assert car.command("grid", "limit", max_kw=0, end=car.time(60)).reason == "accepted"
