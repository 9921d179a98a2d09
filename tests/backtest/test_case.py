from datetime import datetime

import pytest

from controller.backtest.case import prepare
from controller.errors import InputError
from controller.habits.history import Session, Trip, Uptime
from controller.prices.series import PriceSeries
from controller.time import iso
from tests.support.replaying import (
    ZONE,
    at,
    car,
    commutes,
    hourly,
    outcome,
    plug_household,
    trip_household,
)

FLAT = hourly([0.1] * 24 * 80)
day = datetime.fromisoformat


def evenings(days, config=None):
    return plug_household([(24 * n + 17, 24 * n + 31, 5) for n in range(days)], config)


@pytest.mark.parametrize(("days", "learning"), [(70, 56), (58, 56), (49, 14), (20, 7), (5, 0)])
def test_learning_takes_eight_weeks_or_less_of_a_short_log(days, learning):
    case = prepare(evenings(days), FLAT)
    assert case.start == at(24 * learning + 17)
    assert bool(case.notes) == (learning < 56)


def test_from_and_to_are_local_midnights_and_the_last_day_is_left_out():
    case = prepare(evenings(70), FLAT, since=day("2024-01-10"), until=day("2024-01-13"))
    assert (case.start, case.end, case.departures) == (at(48 + 17), at(120), 2)


def test_a_trip_log_is_replayed_from_the_start_date_if_the_car_is_parked():
    trips = [(8, 9), (32, 33), (56, 57)]
    case = prepare(trip_household(trips), FLAT, since=day("2024-01-09"))
    assert (case.start, case.end, case.used_kwh) == (at(24), at(57), [0, 8, 8])


def test_the_past_holds_neither_the_end_of_this_session_nor_a_trip_under_way():
    known = evenings(3).known_at(at(45))
    assert known.sessions == [
        Session(at(17), at(31), 5),
        Session(at(41), at(45), 5, departure_seen=False),
    ]
    assert known.uptimes == [Uptime(at(17), at(45))]
    driving = trip_household([(8, 9), (12, 14)]).known_at(at(13))
    assert driving.trips == [Trip(at(8), at(9))]
    assert driving.sessions[-1].end == at(12)


@pytest.mark.parametrize(
    ("forecast", "hour", "known_to"),
    [("day-ahead", 12.99, 24), ("day-ahead", 13, 48), ("day-ahead", 24, 48), ("perfect", 5, 53)],
)
def test_prices_are_known_only_once_published(forecast, hour, known_to):
    prices = prepare(evenings(5), FLAT, forecast).prices
    assert prices.published(at(0), at(hour)).end[-1] == at(known_to)


def test_moving_a_log_keeps_weekday_and_wall_time_across_a_clock_change():
    session = evenings(2).shifted(20).sessions[0]
    assert iso(session.start, ZONE) == "2024-05-27T17:00:00+02:00"
    assert iso(session.end, ZONE) == "2024-05-28T07:00:00+02:00"


def test_a_trip_moved_into_the_missing_hour_keeps_its_order():
    trips = trip_household([(146.5, 147.1), (147.2, 148)]).shifted(11).trips
    instants = [instant for trip in trips for instant in (trip.start, trip.end)]
    assert instants == sorted(instants)


@pytest.mark.parametrize(("week", "hours"), [(11, 7), (41, 9)])
def test_the_night_is_an_hour_shorter_or_longer_when_the_clocks_change(week, hours):
    saturday = 168 * week + 120
    sessions = [
        (saturday, saturday + 1, 0),
        (saturday + 20, saturday + 34, 9),
        (saturday + 40,) * 2 + (0,),
    ]
    home = plug_household(sessions, car(charge_kw=0.5))
    result = outcome("night", home, hourly([0.1] * 96, saturday))
    assert result.score.imported_kwh == pytest.approx(0.5 * hours)


def test_prices_of_another_time_are_refused_with_a_shift_that_works():
    later = hourly([0.1] * 24 * 80, 24 * 700)
    with pytest.raises(InputError, match=r"prices run from 2025-12-08.*--shift-weeks 92"):
        prepare(evenings(70), later)
    assert prepare(evenings(70).shifted(92), later).notes == []


def test_prices_that_cover_part_of_the_log_shorten_the_replay_and_say_so():
    case = prepare(evenings(70), hourly([0.1] * 24 * 60))
    assert case.end == at(24 * 60)
    assert "the prices limit the replay" in case.notes[0]


def without(series, first_hour, last_hour):
    return PriceSeries.of(slot for slot in series if not at(first_hour) <= slot[0] < at(last_hour))


def test_a_small_gap_is_billed_at_the_price_before_it_and_reported():
    prices = without(hourly([0.3 if hour == 40 else 0.1 for hour in range(120)]), 41, 43)
    assert "missing for 2 h in 1 gap" in prepare(evenings(3), prices).notes[-1]
    assert outcome("naive", evenings(3), prices).score.cost == pytest.approx(5 * 0.3 + 5 * 0.1)
    assert outcome("optimal", evenings(3), prices).score.shortfalls == 0


def test_a_long_gap_is_refused_unless_it_lies_outside_the_replay():
    with pytest.raises(InputError, match="no prices from 2024-03-08T00:00"):
        prepare(evenings(70), without(FLAT, 24 * 60, 24 * 63))
    assert prepare(evenings(70), without(FLAT, 24 * 10, 24 * 13)).notes == []


def test_a_fixed_tariff_needs_no_prices():
    band = {"hours": "01:00-05:00", "price_per_kwh": 0.1}
    home = plug_household(commutes(4), car(tariff={"price_per_kwh": 0.3, "band": [band]}))
    naive, ours = (outcome(name, home, PriceSeries.of([])).score for name in ("naive", "optimal"))
    assert naive.cost == pytest.approx(0.3 * naive.imported_kwh)
    assert ours.cost < 0.9 * naive.cost


def test_unknown_energy_is_reported_and_a_log_without_any_is_refused():
    sessions = [(17, 31, 5), (41, 55, None), (65, 79, 5)]
    assert "1 stay(s) have no energy_kwh" in prepare(plug_household(sessions), FLAT).notes[-1]
    with pytest.raises(InputError, match="needs energy_kwh"):
        prepare(plug_household(sessions[:2]), FLAT)
