"""The coordinator's core, among model cars."""

import json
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
    keen.worth_per_kwh, calm.worth_per_kwh = 0.9, 0.4
    for car in (calm, keen):
        car.plug_in(7.4 * 4)
        fleet.run(240)
    cheap = slice(7 * 60 + 1, 11 * 60 - 1)
    assert fleet.allowed_kw(keen, 720)[cheap].all()
    assert fleet.allowed_kw(calm, 1440).sum() / 60 > 7.4 * 3.8  # at other times
    assert status(fleet).congested_at == fleet.now // HOUR * HOUR + 7 * HOUR


def test_a_car_that_plans_is_left_no_share_to_fill_in_the_expensive_hours():
    fleet, car, *_ = street()
    assert fleet.allowed_kw(car, 7 * 60)[15:].any()
    car.plug_in(5)
    fleet.run(240)
    assert not fleet.allowed_kw(car, 7 * 60)[15:].any()
    assert fleet.allowed_kw(car, 8 * 60).any()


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
    assert not fleet.allowed_kw(cars[1], 600)[15:].any()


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
