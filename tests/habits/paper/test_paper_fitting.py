"""From synthetic histories to models."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.habits.history import History, Session, Trip, Uptime
from controller.habits.paper.fitting import fit_paper_model
from controller.habits.paper.model import PaperModel
from controller.habits.paper.observations import observe
from tests.support.replaying import ZONE, at

WEEKDAY, WEEKEND = 0, 1


def fit(history, now=None):
    return fit_paper_model(history, now or history.uptimes[-1].end, ZONE, drive_kw=8)


def daily_trips(days, weekday_hour, weekend_hour=11):
    rng = np.random.default_rng(0)
    hours = [
        24 * d + (weekday_hour if d % 7 < 5 else weekend_hour) + rng.normal(0, 0.2) for d in days
    ]
    return [Trip(at(hour), at(hour + 0.3)) for hour in hours]


def observed(trips, days):
    return History(trips=trips, uptimes=[Uptime(at(0), at(24 * days))])


def leaves(model, kind, first_hour, last_hour):
    return 1 - np.prod(1 - model.departure[kind, 60 * first_hour : 60 * last_hour])


def test_a_known_generator_is_recovered_through_the_whole_fit():
    rng, hour = np.random.default_rng(0), np.arange(1440) / 60
    truth = 0.0005 + 0.02 * np.exp(-0.5 * ((hour - np.array([[7], [13]])) / 1.5) ** 2)
    trips, minute = [], 0
    while (minute := minute + 1) < 150 * 1440:
        if rng.random() < truth[int(minute // 1440 % 7 >= 5), minute % 1440]:
            length = int(rng.geometric(1 / 10) + rng.geometric(1 / 10))
            trips.append(Trip(at(minute / 60), at((minute + length) / 60)))
            minute += length
    model = fit(observed([trip for trip in trips if trip.end > trip.start], 150))
    assert (np.abs(model.departure - truth).sum(axis=1) < 0.3 * truth.sum(axis=1)).all()
    assert model.minutes_in_state.sum() == pytest.approx(20, rel=0.15)
    assert len(model.first_state) > 1
    assert (model.drain_kw == 8).all()


def test_an_empty_history_gives_a_commuter_without_loading_scipy():
    code = (
        "import sys, datetime; from controller.habits.history import History;"
        "from controller.habits.paper.fitting import fit_paper_model;"
        "model = fit_paper_model(History(), 0, datetime.UTC, 8);"
        "print(model.departure[0].argmax() // 60, 'scipy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "7 False\n"


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_few_trips_leave_the_morning_likely_and_no_hour_impossible(count):
    model = fit(observed(daily_trips(range(count), 14), max(count, 1)))
    assert leaves(model, WEEKDAY, 5, 9) > 0.25
    assert model.departure.min() > 1e-5
    assert 18 < model.minutes_in_state.sum() < 41


def test_a_new_job_shows_within_three_weeks():
    old = daily_trips(range(140), 9)
    assert leaves(fit(observed(old, 140)), WEEKDAY, 4, 6) < 0.05
    assert leaves(fit(observed(old + daily_trips(range(140, 161), 5), 161)), WEEKDAY, 4, 6) > 0.25


def test_a_holiday_does_not_erase_the_routine():
    model = fit(observed(daily_trips(range(70), 9), 84))
    assert leaves(model, WEEKDAY, 8, 10) > 0.4
    assert leaves(model, WEEKEND, 10, 12) > 0.3 > leaves(model, WEEKEND, 8, 10)


def test_time_with_the_computer_off_is_neither_parked_nor_ageing():
    history = observed(daily_trips(range(28), 9), 28)
    woken = History(history.trips, uptimes=[*history.uptimes, Uptime(at(9000), at(9000.01))])
    assert fit(woken).departure == pytest.approx(fit(history).departure, rel=0.01)


def test_a_computer_that_starts_with_the_car_learns_lengths_but_no_rate():
    trips = daily_trips(range(28), 14)
    model = fit(History(trips, uptimes=[Uptime(trip.start, trip.end) for trip in trips]))
    assert model.departure == pytest.approx(fit(History(), at(0)).departure)
    assert model.minutes_in_state.sum() == pytest.approx(19, abs=2)


def test_departures_keep_their_wall_time_across_a_clock_change():
    trips = [Trip(at(24 * day + 7), at(24 * day + 7.5)) for day in range(70, 98)]
    seen = observe(observed(trips, 98), at(24 * 98), ZONE)
    assert np.flatnonzero(seen.left.sum(axis=0)).tolist() == [7 * 60]


def test_only_the_minutes_plugged_in_are_chances_to_leave():
    sessions = [Session(at(1), at(2)), Session(at(3), at(4), departure_seen=False)]
    seen = observe(History(sessions=sessions, uptimes=[Uptime(at(0), at(5))]), at(5), ZONE)
    assert np.flatnonzero(seen.left[WEEKDAY]).tolist() == [120]
    assert np.flatnonzero(seen.parked[WEEKDAY] > 0.5).tolist() == [
        *range(60, 121),
        *range(180, 241),
    ]
    assert seen.minutes.tolist() == [60]


def test_a_plug_log_gives_the_length_and_the_energy_of_absences():
    rng = np.random.default_rng(0)
    sessions = [Session(at(24 * d + rng.normal(16, 1)), at(24 * d + 31), 12) for d in range(60)]
    model = fit(History(sessions=sessions, uptimes=[Uptime(at(0), sessions[-1].end)]))
    assert model.minutes_in_state.sum() == pytest.approx(9 * 60, rel=0.05)
    assert model.minutes_in_state @ model.drain_kw / 60 == pytest.approx(12, rel=0.05)
    assert leaves(model, WEEKDAY, 6, 8) > 0.6


def test_what_lies_after_now_is_ignored():
    trips = daily_trips(range(40), 9)
    whole = fit(observed(trips, 40), now=at(24 * 20))
    assert whole.to_dict() == fit(observed(trips[:20], 20)).to_dict()


@settings(max_examples=25)
@given(st.lists(st.floats(0, 2000), min_size=2, max_size=16), st.floats(0, 90), st.booleans())
def test_any_history_gives_a_model_in_which_every_absence_ends(hours, kwh, plug_log):
    instants = sorted(map(at, hours))
    spans, uptimes = (
        list(zip(instants[::2], instants[1::2], strict=False)),
        [Uptime(at(0), at(2000))],
    )
    sessions = [Session(*span, kwh) for span in spans]
    model = fit(History([] if plug_log else [Trip(*span) for span in spans], sessions, uptimes))
    assert 1 <= model.minutes_in_state.sum() < 1e6
    assert (model.drain_kw >= 0).all()
    assert model.belief(10**6).sum() == pytest.approx(1)


def test_a_model_survives_json_and_a_damaged_one_is_refused():
    stored = json.loads(json.dumps(fit(observed(daily_trips(range(14), 9), 14)).to_dict()))
    assert PaperModel.from_dict(stored).to_dict() == stored
    for damage in ({"departure": [[0.1]]}, {"first_state": None}, {"transitions": "x"}):
        with pytest.raises(ValueError):
            PaperModel.from_dict(stored | damage)
