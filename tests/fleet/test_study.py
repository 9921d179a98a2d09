from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from controller.backtest.policies.optimal import Optimal
from controller.backtest.replay import Score, replay
from controller.fleet.study import strategies
from controller.fleet.study.car import StudyCar
from controller.fleet.study.fleet import fleet_over
from controller.fleet.study.realism import compare, distance
from controller.fleet.study.runner import NO_CAP, run_study
from controller.fleet.study.strategies import GroupTask, run_group
from controller.fleet.study.summary import warnings
from controller.prices.series import PriceSeries
from tests.support.fleet_study import FIRST_DAY, homes, shift_worker, small_fleet
from tests.support.replaying import ZONE, at, hourly, plug_household, wavy_prices

CARS = range(5)


def cap(kw):
    return np.full(96, float(kw))


@pytest.fixture(scope="module")
def drivers():
    return [small_fleet().driver(number) for number in range(80)]


def test_drawn_drivers_resemble_the_logs_and_not_other_logs(drivers):
    found = {each.name: each.distance for each in compare(homes(), drivers)}
    assert max(found["plug_in_hour"], found["departure_hour"], found["session_kwh"]) < 0.15
    late = [
        replace(h, sessions=[replace(s, end=s.end + 4 * 3600) for s in h.sessions]) for h in homes()
    ]
    assert "departure_hour" in [each.name for each in compare(late, drivers) if each.is_far]


def test_drivers_differ_from_each_other_as_the_real_ones_do(drivers):
    def usual(home):
        ends = [datetime.fromtimestamp(session.end, ZONE) for session in home.sessions]
        hours = [end.hour + end.minute / 60 for end in ends]
        return np.median(hours), np.mean([session.used_kwh for session in home.sessions])

    leaves, kwh = np.transpose(list(map(usual, drivers)))
    assert 0.8 < leaves.std() < 2.5  # 1.6 in the logs
    assert np.corrcoef(leaves, kwh)[0, 1] < -0.4


def test_a_distance_is_the_largest_gap_between_the_distributions():
    assert distance(np.array([1.0, 2, 3, 4]), np.array([3.0, 4, 5, 6])) == 0.5


def test_the_default_period_is_where_the_logs_are_or_else_the_last_with_prices():
    assert (
        at(24) <= fleet_over(homes()[:1], hourly(wavy_prices(90)), None, 7, 0).start <= at(33 * 24)
    )
    later = hourly(wavy_prices(10), first_hour=50 * 24)
    assert fleet_over(homes()[:1], later, None, 7, 0).start == at(53 * 24)


def test_on_price_alone_a_car_costs_what_the_backtest_says():
    studied = run_group(small_fleet(), GroupTask("price", CARS, NO_CAP))
    replayed = [replay(case, Optimal(case)).score for case in small_fleet().cases(CARS)]
    assert Score.total(replayed).imported_kwh > 20
    assert [s.cost for s in studied.scores] == pytest.approx([s.cost for s in replayed], rel=1e-3)
    assert studied.load_kw.sum() / 4 == pytest.approx(Score.total(replayed).imported_kwh, rel=1e-3)


@pytest.mark.parametrize("strategy", strategies.CAPPED)
def test_the_cap_holds_at_every_instant_and_the_cars_are_charged(strategy, monkeypatch):
    flows, outcome = [], StudyCar.outcome
    monkeypatch.setattr(StudyCar, "outcome", lambda c: flows.append(outcome(c).flows) or outcome(c))
    free = run_group(small_fleet(), GroupTask("price", CARS, NO_CAP))
    flows.clear()
    capped = run_group(small_fleet(), GroupTask(strategy, CARS, cap(8)))
    start, end, kw = np.concatenate(flows).T
    assert free.load_kw.max() > 16
    assert 7 < max(kw[(start <= time) & (time < end)].sum() for time in start) <= 8 + 1e-6
    assert capped.load_kw.sum() > 0.85 * free.load_kw.sum()


def test_a_cap_that_never_binds_costs_the_drivers_next_to_nothing():
    free = run_group(small_fleet(), GroupTask("price", CARS, NO_CAP))
    loose = run_group(small_fleet(), GroupTask("coordinated", CARS, cap(40)))
    assert Score.total(loose.scores).cost == pytest.approx(Score.total(free.scores).cost, rel=0.03)


def test_the_coordinator_knows_no_price_before_it_is_published():
    fleet = small_fleet()
    known = fleet.prices
    changed = np.where(known.start >= fleet.start + 24 * 3600, -known.per_kwh, known.per_kwh)
    other = replace(fleet, prices=PriceSeries(known.start, known.end, changed))
    fleet, other = (replace(each, start=fleet.start - 24 * 3600) for each in (fleet, other))
    one, two = (
        run_group(f, GroupTask("coordinated", CARS, cap(8))).load_kw for f in (fleet, other)
    )
    published = 4 * (24 + 13)
    assert one[:published].any()
    assert one[:published] == pytest.approx(two[:published])
    assert one[published:] != pytest.approx(two[published:])


def test_groups_share_the_peak_of_charging_on_arrival_by_their_size():
    fleet, tasks = small_fleet(1), []

    def execute(given, advance):
        tasks.extend(given)
        return [run_group(fleet, task) for task in given]

    study = run_study(fleet, homes(), 5, 3, None, None, execute)
    assert study.cap_kw == study.peak_kw("naive") > 0
    groups = {t.cars: t.cap_kw[0] / study.cap_kw for t in tasks if t.strategy == "coordinated"}
    assert groups == pytest.approx({range(2): 0.4, range(2, 5): 0.6})


def test_one_log_gives_no_driver_who_comes_and_goes_all_day():
    home = plug_household(shift_worker(7, 8, days=300), homes()[0].config)
    fleet = fleet_over([home], hourly(wavy_prices(36)), FIRST_DAY, 2, seed=1)
    drivers = map(fleet.driver, range(60))
    assert max(len(each.sessions) * 86400 / (each.end - each.start) for each in drivers) < 2


def test_a_cap_under_which_no_car_can_charge_is_warned_of():
    def in_turn(tasks, progress):
        return [run_group(small_fleet(), task) for task in tasks]

    study = run_study(small_fleet(), homes(), 2, 500, 1.0, None, in_turn)
    assert sum("the cap is too tight" in each for each in warnings(study)) == 2
