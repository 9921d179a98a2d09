"""Synthetic drivers whose habits are known."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from controller.config import Config
from controller.habits.energy_use import unannounced_use
from controller.habits.history import Announcement, History, Session, Trip, Uptime
from controller.habits.learning import Habits, learn
from tests.support.planning import HOUR, MONDAY, ZONE, config

SETTINGS = config()


def at(day, hour):
    return (datetime.fromtimestamp(MONDAY, ZONE) + timedelta(day, hours=hour)).timestamp()


def workdays(weeks, leaves, kwh=8.0, first_week=0):
    """Outings of nine hours, as (left, back, kWh)."""
    random = np.random.default_rng(first_week)
    days = [day for day in range(7 * first_week, 7 * (first_week + weeks)) if day % 7 < 5]
    hours = random.normal(leaves, 0.1, len(days))
    return [(at(d, h), at(d, h + 9), kwh) for d, h in zip(days, hours, strict=True)]


def plug_log(outings):
    arrivals = [(MONDAY, None), *((back, kwh) for _, back, kwh in outings)]
    departures = [*(left for left, _, _ in outings), outings[-1][1] + HOUR]
    sessions = [
        Session(start, end, kwh) for (start, kwh), end in zip(arrivals, departures, strict=True)
    ]
    sessions[-1] = replace(sessions[-1], departure_seen=False)
    return History(sessions=sessions, uptimes=[Uptime(MONDAY, sessions[-1].end)])


def learnt(history, settings=SETTINGS):
    return learn(history, history.uptimes[-1].end, settings)


def leaves(habits, since, until, day=1):
    return 1 - np.prod(1 - habits.week()[day, int(4 * since) : int(4 * until)])


def uses_more(habits, kwh, day=1, hour=7):
    model = habits.model
    return model.use_chance[12 * day + hour // 2, model.used_kwh[1:] > kwh].sum()


@pytest.mark.parametrize("model", ["outing", "paper"])
@pytest.mark.parametrize("trips", [0, 1, 3])
def test_a_few_trips_leave_the_cautious_commuter_standing(model, trips):
    history = History(
        trips=[Trip(at(day, 14), at(day, 14.2), 5, 1) for day in range(trips)],
        uptimes=[Uptime(MONDAY, at(trips, 1))],
    )
    habits = learnt(history, config(driver={"model": model}))
    assert habits.departures == trips
    assert leaves(habits, 6, 9) > 0.2
    assert 0 < habits.week().min() <= habits.week().max() < 0.6


def test_three_short_trips_do_not_rule_out_a_long_one():
    habits = learnt(plug_log(workdays(1, 7, kwh=1)[:3]))
    assert uses_more(habits, 8) > 0.1
    assert uses_more(habits, 40) > 0.005


def test_a_routine_is_learnt_and_an_hour_with_no_departure_keeps_a_chance():
    habits = learnt(plug_log(workdays(12, 6)))
    assert leaves(habits, 5.5, 6.5) > 0.85
    assert leaves(habits, 5.5, 6.5, day=6) < 0.05
    assert 0.0005 < leaves(habits, 1, 4) < 0.02
    assert uses_more(habits, 6) > 0.85
    assert 0.001 < uses_more(habits, 15) < 0.03


@pytest.mark.parametrize(("old", "new"), [(9, 5), (6, 10)])
def test_a_new_job_shows_within_three_weeks(old, new):
    habits = learnt(plug_log(workdays(40, old) + workdays(3, new, kwh=25, first_week=40)))
    assert leaves(habits, new - 0.5, new + 0.5) > 0.5
    assert old > new or leaves(habits, old - 0.5, old + 0.5) < 0.5
    assert uses_more(habits, 20, hour=new) > 0.45


@pytest.mark.parametrize("car_stays_home", [True, False])
def test_a_holiday_does_not_erase_the_routine(car_stays_home):
    outings = workdays(10, 7)
    if not car_stays_home:
        outings.append((at(69, 9), at(97, 18), 45))
    history = plug_log(outings)
    history.sessions[-1] = replace(history.sessions[-1], end=at(98, 0))
    habits = learn(history, at(98, 0), SETTINGS)
    assert leaves(habits, 6.5, 7.5) > 0.7
    assert uses_more(habits, 20) < 0.15


def test_time_with_the_computer_off_is_unobserved_not_parked():
    trips = [Trip(left, left + 1800) for left, _, _ in workdays(6, 7)]
    watched = [Uptime(MONDAY, at(42, 0)), Uptime(at(200, 0), at(200, 1))]
    habits = learnt(History(trips=trips, uptimes=watched))
    before = learnt(History(trips=trips, uptimes=watched[:1]))
    assert habits.observed_days == pytest.approx(42, abs=0.1)
    assert leaves(habits, 6.5, 7.5) == pytest.approx(leaves(before, 6.5, 7.5), abs=0.02)


def test_the_end_of_a_watch_is_not_a_departure():
    sessions = [Session(at(day, 1), at(day, 3), None, False, False) for day in range(30)]
    habits = learnt(History(sessions=sessions, uptimes=[Uptime(s.start, s.end) for s in sessions]))
    assert leaves(habits, 2.5, 3.5) < 0.01
    assert habits.departures == 0


def test_habits_follow_the_wall_clock_across_a_clock_change():
    habits = learnt(plug_log(workdays(8, 7, first_week=8)))  # summer time begins in week 11
    assert leaves(habits, 6.5, 7.5) > 0.85
    assert leaves(habits, 5.5, 6.5) < 0.1


def test_the_weekday_of_a_long_outing_is_learnt():
    outings = [(*o[:2], 40 if n % 5 == 4 else 8) for n, o in enumerate(workdays(30, 7)[:-2])]
    habits = learnt(plug_log(outings))
    assert uses_more(habits, 25, day=4) > 2 * uses_more(habits, 25, day=1)


def test_stays_win_over_trips_which_only_fill_in_the_energy():
    outings = workdays(8, 7, kwh=None)
    trips = [Trip(t, t + 1800, km=50) for left, back, _ in outings for t in (left, back - 1800)]
    habits = learnt(replace(plug_log(outings), trips=trips))
    assert leaves(habits, 15, 16) < 0.1  # that is leaving work, where it was not plugged in
    assert uses_more(habits, 16) > 0.85  # both ways together


@pytest.mark.parametrize("model", ["outing", "paper"])
def test_nothing_after_now_is_learnt(model):
    past, settings, now = workdays(4, 7), config(driver={"model": model}), at(28, 3)
    futures = [workdays(2, hour, kwh, first_week=4) for hour, kwh in ((5, 30), (10, 2))]
    first, second = (learn(plug_log(past + future), now, settings) for future in futures)
    assert first.to_json() == second.to_json()


def test_consumption_follows_the_trips_and_ignores_those_charged_on_the_way():
    trips = [Trip(at(day, 7), at(day, 8), 40, 6 if day % 9 else -20) for day in range(60)]
    assert learn(History(trips=trips), at(61, 0), SETTINGS).kwh_per_km == pytest.approx(0.15, 0.02)
    assert learn(History(), MONDAY, SETTINGS).kwh_per_km == 0.2


@pytest.mark.parametrize("model", ["outing", "paper"])
def test_habits_survive_being_stored(model):
    habits = learnt(plug_log(workdays(2, 7)), config(driver={"model": model}))
    for copy in (Habits.from_json(habits.to_json()), pickle.loads(pickle.dumps(habits))):
        assert copy.to_json() == habits.to_json()


@pytest.mark.parametrize(
    "change", [{"version": 2}, {"name": "paper"}, {"power": None}, {"model": {"used_kwh": [1]}}]
)
def test_damaged_habits_are_refused(change):
    text = learn(History(), MONDAY, SETTINGS).to_json()
    for damaged in (json.dumps(json.loads(text) | change), text[:100], "[]"):
        with pytest.raises(ValueError):
            Habits.from_json(damaged)


def test_years_of_history_give_habits_of_the_same_size():
    year, years = (learnt(plug_log(workdays(weeks, 7))) for weeks in (52, 260))
    assert years.observed_days > 4 * 365
    assert len(pickle.dumps(years)) == pytest.approx(len(pickle.dumps(year)), abs=10)


def test_the_prior_and_the_planner_import_neither_scipy_nor_numba():
    script = """
import sys, controller.planning.planner
from controller.config import Config
from controller.habits.energy_use import unannounced_use
from controller.habits.history import History
from controller.habits.learning import learn
for model in ("outing", "paper"):
    learn(History(), 0, Config(driver={"model": model}))
print({"scipy", "numba"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_long_journey_yesterday_raises_the_risk_of_another_more_than_one_last_week():
    def risk(days_ago):
        outings = [(day, 7.5, 40.0 if day == 41 - days_ago else 8.0) for day in range(42)]
        sessions = [Session(at(day, 17), at(day + 1, hour), kwh) for day, hour, kwh in outings]
        return uses_more(learn(History(sessions=sessions), at(42, 8), SETTINGS), 30, day=3)

    assert risk(days_ago=0) > 2 * risk(days_ago=7)


def long_risk(announces):
    """The chance of a long journey, after 30 weekly ones. `announces` takes its number."""
    start, config = 1_767_600_000.0, Config(timezone="UTC")
    sessions, told = [], []
    for day in range(210):
        arrival, long = start + day * 86400, day % 7 == 3
        sessions.append(Session(arrival, arrival + 14 * 3600, 45 if long else 8))
        if long and announces(day // 7):
            time = sessions[-2].end + 1800
            told.append(Announcement(time, time, 220, told=sessions[-2].start))
    habits = learn(History([], sessions, announcements=told), sessions[-1].end, config)
    return (
        unannounced_use(habits.model.use_chance, habits.model.unannounced)[:, 32:]
        .sum(axis=1)
        .mean()
    )


def test_a_driver_who_announces_earns_a_leaner_plan_and_loses_it_by_stopping():
    never, always = long_risk(lambda week: False), long_risk(lambda week: True)
    assert always < never / 5
    assert long_risk(lambda week: week < 22) > 0.6 * never


@pytest.mark.parametrize(("errand", "least", "most"), [(False, 0, 0.2), (True, 0.8, 1)])
def test_it_learns_whether_the_car_stays_at_home_until_an_announced_journey(errand, least, most):
    """Each day the car leaves at 08:00 and is back at 10:00. Sunday's journey is at 15:00."""
    monday, sessions, told = 1_767_571_200.0, [], []
    for day in range(140):
        start, hour = monday + day * 86400, 3600
        if day % 7 < 6 or errand:
            sessions.append(Session(start - 4 * hour, start + 8 * hour, 8))
        if day % 7 == 6:
            sessions.append(Session(start + (10 if errand else -4) * hour, start + 15 * hour, 8))
            told.append(Announcement(start + 15 * hour, start + 15 * hour, 200, start - 4 * hour))
    history = History([], sessions, announcements=told)
    assert (
        least <= learn(history, sessions[-1].end, Config(timezone="UTC")).model.eve_factor <= most
    )
