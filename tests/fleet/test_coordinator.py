"""The coordinator's core, among model cars."""

import json
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.commands.active import ActiveCommands
from controller.errors import InputError
from controller.fleet.coordinator import core, revision
from controller.fleet.coordinator.status import StatusMaker, Traffic
from trials.fleet.chaos import play
from trials.fleet.model import ModelCar, ModelFleet

HOUR, DAY = 3600, 86400


def street(cars=3, cap_kw=7.4, **settings):
    fleet = ModelFleet([ModelCar(f"car{n}") for n in range(cars)], cap_kw=cap_kw, **settings)
    fleet.run(180)
    return fleet, *fleet.cars.values()


def status(fleet):
    return StatusMaker().status(fleet.coordinator, Traffic(), [], fleet.now)


def skip(fleet, hours):
    fleet.now = fleet.now // HOUR * HOUR + hours * HOUR
    fleet.run(240)


def change(fleet, **settings):
    fleet.config = fleet.config.model_copy(update=settings)
    fleet.coordinator.configure(fleet.config, fleet.now)


@pytest.mark.parametrize("seed", range(3))
def test_the_cap_holds_through_random_arrivals_losses_delays_and_deaths(seed):
    assert play(seed, hours=1) == []


def test_a_car_below_its_reserve_takes_over_once_the_other_has_stopped():
    fleet, first, second, _ = street()
    first.plug_in(30, "now")
    fleet.run(180)
    second.plug_in(10, "reserve")
    assert (first.power_kw, second.power_kw) == (7.4, 0)
    assert fleet.run(120) <= 0
    assert (first.power_kw, second.power_kw) == (0, 7.4)


def test_of_two_cars_that_want_the_cheap_hours_the_one_that_values_them_more_gets_them():
    fleet, keen, calm, _ = street()
    keen.worth_per_kwh, calm.worth_per_kwh = 0.9, 0.2
    for car in (calm, keen):
        car.plug_in(7.4 * 4)
        fleet.run(240)
    assert status(fleet).congested_at == fleet.now // HOUR * HOUR + 7 * HOUR
    skip(fleet, hours=6)
    assert fleet.allowed_kw(keen, 360)[60 + 1 : 5 * 60 - 1].all()


def test_a_booking_is_sent_shortly_before_it_begins_and_until_then_the_car_plans_freely():
    fleet, car, *_ = street()
    car.plug_in(5)
    fleet.run(240)
    assert len(car.accepted) == 1 and not car.commands.expected(fleet.now).items
    skip(fleet, hours=6)
    assert fleet.allowed_kw(car, 100)[61:].all()


def test_only_a_car_that_is_to_charge_before_it_meant_to_plans_around_its_limits():
    fleet, moved, *_ = street(cap_kw=30, cap=[{"kw": 0, "hours": "00:00-17:00"}])
    moved.worth_per_kwh = 0.4
    moved.plug_in(7.4)
    fleet.run(240)
    assert fleet.load_kw == 7.4
    assert moved.commands.expected(fleet.now).at(fleet.now + 5.5 * HOUR).max_kw < math.inf


def test_a_target_is_booked_at_once_however_far_ahead():
    fleet, car, *_ = street()
    car.plug_in(14, "target")
    fleet.run(240)
    assert fleet.allowed_kw(car, 9 * 60)[7 * 60 + 1 : 8 * 60 + 50].all()


def test_if_it_dies_with_the_cap_booked_for_a_day_a_car_has_its_share_after_six_hours():
    cars = [ModelCar(name, 1.4) for name in ("first", "second", "late")]
    fleet = ModelFleet(cars, cap_kw=7.4)
    cars[0].plug_in(500, "now")
    cars[1].plug_in(500)
    fleet.run(600)
    assert fleet.load_kw == 7.4
    fleet.coordinator = None
    cars[2].plug_in(10, "reserve")
    fleet.now += 6 * HOUR
    fleet.run(60)
    assert fleet.run(120) <= 0 and cars[2].power_kw == pytest.approx(7.4 / 3, abs=0.01)


def test_a_silent_car_counts_at_its_rated_power_and_not_at_what_its_fuse_usually_leaves():
    fleet = ModelFleet([], cap_kw=30)
    bid = ModelCar("small", 1.4, 3).bid(fleet.now) | {"rated_kw": 11}
    fleet.coordinator.hear("small/grid/bid", json.dumps(bid).encode(), False, fleet.now)
    fleet.run(180)
    assert status(fleet).forecast.allowed_kw[1] == 11


def test_power_that_an_offline_car_holds_is_not_given_away():
    fleet, gone, low, _ = street()
    gone.plug_in(30, "now")
    fleet.run(180)
    fleet.set_online(gone, False)
    low.plug_in(10, "reserve")
    assert fleet.run(900) <= 0
    assert (gone.power_kw, status(fleet).states["silent"]) == (7.4, 1)
    fleet.set_online(gone, True)
    assert fleet.run(120) <= 0 and low.power_kw == 7.4


def test_a_car_that_ignores_a_scheduled_handover_keeps_the_next_from_starting():
    fleet, first, second, _ = street()
    first.plug_in(7.4 / 2, "reserve")
    second.plug_in(30, "now")
    fleet.run(240)
    assert fleet.allowed_kw(second, 90)[-1] == 7.4
    first.stuck = True
    assert fleet.run(1.5 * HOUR) <= 0
    assert (first.power_kw, status(fleet).states["over_limit"]) == (7.4, 1)


def test_the_others_give_way_to_a_car_that_arrives_ignoring_its_limit():
    fleet, obedient, stuck, _ = street()
    obedient.plug_in(30, "reserve")
    fleet.run(180)
    stuck.stuck = True
    stuck.plug_in(5)
    assert fleet.run(60) > 0
    assert fleet.run(30 * 60) <= 0
    stuck.plugged = False
    assert fleet.run(120) <= 0 and obedient.power_kw == 7.4


def test_a_car_that_does_not_share_is_found_and_keeps_its_share_against_any_plan():
    cars = [ModelCar("open", 1.4), ModelCar("private", 1.4, shares=False)]
    fleet = ModelFleet(cars, cap_kw=7.4, unknown_car_kw=7.4)
    cars[0].plug_in(200, "now")
    fleet.run(240)
    assert fleet.allowed_kw(cars[1], 1440).astype(bool).mean() > 0.4
    cars[0].need = "reserve"
    fleet.run(240)
    assert not fleet.allowed_kw(cars[1], 360)[15:].any()
    assert cars[1].commands.expected(fleet.now) is cars[1].commands


def test_a_car_that_does_not_share_and_may_draw_more_than_the_cap_gets_turns_and_is_named():
    van = ModelCar("van", 1.38, shares=False)
    fleet = ModelFleet([ModelCar("a", 1.38), ModelCar("b", 1.38), van], cap_kw=10)
    fleet.run(300)
    assert fleet.allowed_kw(van, 1440).astype(bool).mean() > 0.25
    assert "van" in fleet.coordinator.problems(fleet.now)["whole_cap"]
    assert sum(fleet.allowed_kw(car, 1440) for car in fleet.cars.values())[15:].max() <= 10


@pytest.mark.parametrize("shares", [True, False])
def test_a_car_that_is_left_out_is_freed_once_it_is_online(shares):
    car = ModelCar("van", shares=shares)
    fleet = ModelFleet([car], cap_kw=20)
    fleet.run(180)
    fleet.set_online(car, False)
    change(fleet, cars={"van": 0})
    fleet.run(60)
    assert car.commands.items
    fleet.set_online(car, True)
    fleet.run(60)
    assert not car.commands.items and not fleet.retained["van/grid/command"]


@pytest.mark.parametrize(("shares", "hours"), [(True, 1), (False, 8)])
def test_a_car_that_leaves_the_group_is_freed_and_one_that_is_offline_is_not(shares, hours):
    left, away, stays = (ModelCar(name, shares=shares) for name in ("left", "away", "stays"))
    fleet = ModelFleet([left, away, stays], cap_kw=40)
    fleet.run(180)
    left.in_group = away.online = False
    for _ in range(hours):
        fleet.now += HOUR
        fleet.run(45)
    assert not left.commands.items and set(fleet.coordinator.members) == {"away", "stays"}


def test_it_is_a_problem_if_no_car_answers():
    fleet = ModelFleet([], cap_kw=20)
    fleet.run(90)
    assert "access list" in fleet.coordinator.problems(fleet.now)["unheard"]
    assert status(fleet).assured_until is None
    fleet.cars["late"] = ModelCar("late")
    fleet.run(15)
    assert not any(fleet.coordinator.problems(fleet.now).values())


def test_a_listed_car_counts_at_full_power_before_it_has_ever_answered():
    fleet, *cars = street(cars=2, cap_kw=11)
    change(fleet, cars={"van": 11})
    cars[0].plug_in(30, "now")
    fleet.run(180)
    assert fleet.load_kw == 0
    change(fleet, cars={})
    fleet.run(180)
    assert fleet.load_kw == 7.4


def test_with_the_coordinator_dead_cars_take_turns_under_the_cap_and_are_then_free():
    fleet, first, *_ = street(cars=5)
    first.plug_in(500, "now")  # it books every hour of the next day
    fleet.run(180)
    allowed = [fleet.allowed_kw(car, 5 * 1440).reshape(5, 1440) for car in fleet.cars.values()]
    assert sum(allowed)[:4].max() <= 7.4
    assert all((kw[1:4].astype(bool).sum(axis=1) > 3.5 * 60).all() for kw in allowed)
    assert all(kw[4].all() for kw in allowed)
    assert status(fleet).assured_until > fleet.now + 3.9 * DAY


def test_a_lower_cap_is_met_within_a_minute_and_for_the_days_ahead():
    fleet, *cars = street(cars=4, cap_kw=30)
    for car in cars:
        car.plug_in(30, "now")
    assert fleet.run(60) == pytest.approx(-0.4)
    change(fleet, cap_kw=15)
    fleet.run(75)
    assert fleet.run(600) <= 0 and fleet.load_kw == 14.8
    assert sum(fleet.allowed_kw(car, 3 * 1440) for car in cars)[15:].max() <= 15


def test_a_new_member_changes_the_turns_of_the_days_ahead():
    fleet, *_ = street(cars=5, cap_kw=15)
    fleet.cars["car2b"] = ModelCar("car2b")
    fleet.run(600)
    allowed = [fleet.allowed_kw(car, 3 * 1440)[15:] for car in fleet.cars.values()]
    assert sum(allowed).max() <= 15 and all(kw.any() for kw in allowed)


def test_a_car_that_has_lost_its_schedule_gets_a_new_one():
    fleet, car, *_ = street()
    car.commands, car.accepted = ActiveCommands(), set()
    fleet.run(30)
    assert car.commands.items


def test_a_restart_changes_no_schedule_and_a_lost_disk_is_recovered_from():
    fleet, *cars = street()
    for car in cars:
        car.plug_in(30, "now")
    fleet.run(600)
    before = [len(car.accepted) for car in cars]
    fleet.start_coordinator()
    assert fleet.run(240) <= 0 and [len(car.accepted) for car in cars] == before
    fleet.disk.clear()
    fleet.start_coordinator()
    fleet.run(90)
    assert fleet.run(600) <= 0 and fleet.load_kw == 7.4


def test_schedules_are_renewed_long_before_they_end():
    fleet, car, *_ = street()
    fleet.now += revision.RENEW_S
    fleet.run(120)
    assert len(car.accepted) == 2 and car.commands.items[-1].end > fleet.now + 3.9 * DAY


def test_a_report_counts_once():
    fleet, *_ = street()
    report = dict.fromkeys(("duration_s", "unobserved_s", "unmetered_s", "broken_s"), 0) | {
        **{"id": "street-1", "kept": False, "time": "2026-01-05T18:00:00Z", "reason": ""},
        **{"imported_kwh": 2.5, "exported_kwh": 0, "peak_kw": 7},
    }
    for name, id in (("car0", "street-1"), ("car0", "street-1"), ("car0", "a"), ("x", "street-1")):
        payload = json.dumps(report | {"id": id}).encode()
        fleet.coordinator.hear(f"{name}/grid/report", payload, False, fleet.now)
    shown = status(fleet)
    assert (shown.reports, shown.reported_kwh) == ({"kept": 0, "broken": 1, "unknown": 0}, 2.5)


ODD = st.sampled_from(
    [
        *(None, True, -1, 0, 1e-9, 0.011, 22, 1999, 19_999, 1e11, 1e308, float("nan"), 2**70),
        *("", "street", "street-1", "reserve", "target", "1971-01-01T00:00Z", "2200-01-01T00:00Z"),
        *([], [1e12], [0.5] * 24, {}, {"street": -(2**70)}),
    ]
)


@given(st.lists(st.tuples(st.integers(0, 100), ODD), min_size=1, max_size=2), st.booleans())
def test_no_bid_stops_it_or_takes_the_others_over_the_cap(changes, retained):
    odd, other = ModelCar("odd"), ModelCar("other")
    fleet = ModelFleet([other], cap_kw=30)
    odd.plug_in(10)
    bid = odd.bid(fleet.now)
    places = [(part, key) for part in (bid, bid["blocks"][0]) for key in [*part, "due"]]
    for index, value in changes:
        part, key = places[index % len(places)]
        part[key] = value
    try:
        fleet.coordinator.hear("odd/grid/bid", json.dumps(bid).encode(), retained, fleet.now)
    except InputError:
        assert "odd" not in fleet.coordinator.members
    other.plug_in(10, "reserve")
    assert fleet.run(30) <= 0 and other.power_kw == 7.4
    json.dumps(status(fleet).forecast.__dict__, allow_nan=False)


@pytest.mark.parametrize("kind", ["bid", "ack", "report"])
def test_garbage_is_refused_and_changes_nothing(kind):
    fleet, *_ = street()
    junk = random.Random(0).randbytes(500)
    for payload in (junk, b"[" * 9000, b"null", b'{"id": 1}', b" " * (core.MAX_MESSAGE_BYTES + 1)):
        with pytest.raises(InputError):
            fleet.coordinator.hear(f"car0/grid/{kind}", payload, False, fleet.now)
    assert not fleet.coordinator.unsaved
