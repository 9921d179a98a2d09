from dataclasses import replace

import numpy as np
import pytest

from controller.planning.planner import solve
from controller.planning.situation import PowerBounds
from tests.support.planning import (
    EVENING,
    HOUR,
    cheap_night,
    config,
    marginal_value,
    prices,
    situation,
)

CARS = 3000
EDGES = EVENING + HOUR * np.arange(49.0)
NIGHT = prices(cheap_night, days=3)


def simulate(case, policy):
    """Cars with exact energies, each drawing its own departures, outings and returns."""
    problem, random = policy.problem, np.random.default_rng(3)
    use, cell_kwh, full_kwh = problem.use, problem.storage.cell_kwh, case.battery.capacity_kwh
    kwh, state = np.full(CARS, case.soc / 100 * full_kwh), np.zeros(CARS, int)
    mode, short, paid = np.zeros(CARS, int), np.zeros(CARS, bool), np.zeros(CARS)
    first_left, rows = np.full(CARS, np.inf), []
    for t, hours in enumerate(problem.supply.hours):
        home, time = state < use.plugged, policy.edges[t]
        point = (
            (kwh / cell_kwh + random.random(CARS)).astype(int).clip(0, round(full_kwh / cell_kwh))
        )
        kw = np.array(case.levels_kw)[policy.solution.choice[t, state * home, mode, point]] * home
        efficiency = np.where(kw > 0, 0.9, 1 / 0.9)
        kw = ((kwh + kw * efficiency * hours).clip(0, full_kwh) - kwh) / efficiency / hours
        paid += kw * hours * case.prices.import_per_kwh[int((time - EVENING) // 900)]
        kwh += (kw * efficiency - use.drain_kw[state]) * hours
        rows.append((kw.mean(), home.mean(), 7.4 * (home & (kwh < full_kwh - 0.5)).mean()))

        odds = use.transitions[t].cumsum(axis=1)[state, :-1]
        before, state = state, (random.random((CARS, 1)) > odds).sum(axis=1)
        mode, left = ((kw > 0) + 2 * (kw < 0)) * (state == before), home & (state >= use.plugged)
        first_left[left] = np.minimum(first_left[left], time)
        if len(problem.outings.kind):
            model = case.habits.model
            below = np.append(0, model.use_chance[problem.outings.kind[t, 0]].cumsum())
            kwh[left] -= np.interp(random.random(left.sum()), below, model.used_kwh)
        short |= (kwh < -1e-9) & (time < EDGES[-1])
        paid -= problem.terminal_per_kwh * kwh.clip(max=0)
        kwh = kwh.clip(0)
    steps = policy.edges.searchsorted(EDGES[-1])
    hourly = np.array(rows[:steps]).reshape(48, -1, 3).mean(axis=1).T
    return hourly, paid - problem.terminal_per_kwh * kwh, short, first_left


@pytest.mark.parametrize(
    "settings",
    [
        config({"capacity_kwh": 30}, driver={"caution": "thrifty"}),
        config({"discharge_kw": 7}, driver={"penalty_per_hour": 5}),
        config({"capacity_kwh": 24}, driver={"model": "paper", "penalty_per_hour": 3}),
    ],
)
def test_the_forecast_agrees_with_simulated_cars(settings):
    case = situation(NIGHT, 33, settings)
    policy = solve(case)
    expected = policy.expect(case.soc, EDGES)
    (load_kw, plugged, most_kw), cost, short, first_left = simulate(case, policy)
    np.testing.assert_allclose(expected.load_kw, load_kw, atol=0.25)
    np.testing.assert_allclose(expected.plugged, plugged, atol=0.03)
    assert np.abs(expected.load_kw + expected.up_kw - most_kw).mean() < 0.25
    assert expected.cost == pytest.approx(cost.mean(), abs=4 * cost.std() / CARS**0.5 + 0.02)
    assert short.mean() > 0.01
    assert expected.shortfall_chance == pytest.approx(short.mean(), rel=0.1, abs=0.01)
    left = np.histogram(first_left, EDGES)[0] / CARS
    np.testing.assert_allclose(policy.leave_chance(EDGES), left, atol=0.025)


def test_a_limit_costs_money_on_a_cheap_night_and_nothing_when_it_would_not_charge():
    case = situation(NIGHT, 40)

    def quote(since, until):
        window = PowerBounds(EVENING + since * HOUR, EVENING + until * HOUR, -np.inf, 0)
        before, after = (
            solve(c).expect(40, EDGES) for c in (case, replace(case, windows=(window,)))
        )
        assert not after.load_kw[since:until].any()
        assert not after.up_kw[since:until].any()
        return after.cost - before.cost, after.shortfall_chance - before.shortfall_chance

    cost, risk = quote(6, 14)
    assert cost > 2
    assert risk > 0.005
    assert quote(0, 1) == pytest.approx((0, 0), abs=0.01)


def test_the_bids_are_the_prices_that_would_move_it():
    case = situation(NIGHT, 60, config({"discharge_kw": 7}), starts_left=None)
    bids = solve(case).expect(60, EVENING + np.array([0, 900.0]))

    def power_at(price):
        offered = case.prices.offset(EVENING, EVENING + 900, price - cheap_night(18))
        return solve(replace(case, prices=offered)).power_kw(EVENING, 60, 0)

    buy, sell = bids.charge_below_per_kwh[0], bids.discharge_above_per_kwh[0]
    powers = [power_at(price) for price in (buy - 0.01, (buy + sell) / 2, sell + 0.01)]
    assert powers == [7.4, 0, -7]


def test_a_full_car_that_cannot_discharge_has_no_bids_and_no_room():
    expected = solve(situation(NIGHT, 100)).expect(100, EVENING + np.array([0, 900.0]))
    assert np.isnan([expected.charge_below_per_kwh, expected.discharge_above_per_kwh]).all()
    assert (expected.up_kw, expected.down_kw) == pytest.approx((0, 0), abs=1e-6)


def test_the_cost_of_a_start_is_not_mistaken_for_the_value_of_a_full_battery():
    settings = config({"capacity_kwh": 20, "discharge_kw": 4}, driver={"model": "paper"})
    policy = solve(situation(prices(lambda _: 0.02), 100, settings))
    nearly_full = marginal_value(policy, EVENING, 97)
    assert marginal_value(policy, EVENING, 100) <= nearly_full
    bids = policy.expect(100, EVENING + np.array([0, 900.0]))
    assert bids.discharge_above_per_kwh[0] == pytest.approx(nearly_full / 0.9, rel=0.3)
