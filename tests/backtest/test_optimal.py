from itertools import pairwise

import numpy as np
import pytest

from controller.backtest.policies import optimal
from tests.support.planning import marginal_value
from tests.support.replaying import (
    at,
    car,
    commutes,
    hourly,
    outcome,
    plug_household,
    trip_household,
    wavy_prices,
)


def household(kind, sessions, config):
    if kind == "plug log":
        return plug_household(sessions, config)
    trips = [(left[1], back[0], None, back[2]) for left, back in pairwise(sessions)]
    return trip_household(trips, config)


def before(flows, instant):
    return [(start, min(end, instant), kw) for start, end, kw in flows.tolist() if start < instant]


@pytest.mark.parametrize("kind", ["plug log", "trip log"])
@pytest.mark.parametrize("model", ["outing", "paper"])
def test_another_future_leaves_earlier_decisions_as_they_were(model, kind, monkeypatch):
    config = car(driver={"model": model}, discharge_kw=4, charge_efficiency=0.9)
    now, midnight = 24 * 12 + 12.99, 24 * 13  # just before tomorrow's prices are published
    past, arrival, solve = commutes(11), 24 * 11 + 12, optimal.solve

    def decisions(future, prices):
        """The flows, and each solve's marginal value, which would show the smallest look-ahead."""
        worth = []

        def watched_solve(situation):
            policy = solve(situation)
            ahead = situation.now + 3600 * np.arange(0, 48, 6)
            worth.append((situation.now, [marginal_value(policy, time, 50) for time in ahead]))
            return policy

        monkeypatch.setattr(optimal, "solve", watched_solve)
        home = household(kind, [*past, *future], config)
        flows = outcome("optimal", home, hourly(prices), 24 * 10 + 15).flows
        earlier = [each for each in worth if each[0] < at(now)]
        return before(flows, at(now)), earlier, worth[len(earlier) :]

    prices = wavy_prices(16)
    flows, earlier, later = decisions(
        [(arrival, now + 3, 8), (now + 4, now + 6, 2), (now + 7, now + 8, 2)], prices
    )
    other_flows, other_earlier, other_later = decisions(
        [(arrival, now + 0.5, 8), (now + 3, now + 5, 19), (now + 20, now + 21, 15)],
        np.append(prices[:midnight], 1 - 8 * prices[midnight:]),
    )
    assert flows and len(earlier) > 24
    assert (flows, earlier) == (other_flows, other_earlier)
    assert later[0][0] == other_later[0][0] and later[0][1] != other_later[0][1]


def test_it_solves_at_plug_in_and_each_hour_and_refits_each_day(monkeypatch):
    solved, fitted, solve, learn = [], [], optimal.solve, optimal.learn
    monkeypatch.setattr(optimal, "solve", lambda s: solved.append(s) or solve(s))
    monkeypatch.setattr(optimal, "learn", lambda *given: fitted.append(given[1]) or learn(*given))
    home = plug_household([(8, 9, 0), (11.5, 14.5, 19), (35, 35.5, 5)])
    outcome("optimal", home, hourly(wavy_prices(4)))

    assert [s.now for s in solved] == [at(hour) for hour in (11.5, 12, 13, 14, 35)]
    assert fitted == [at(8), at(32)]
    first_guess = [s.prices.edges[s.prices.estimated.argmax()] for s in solved]
    assert first_guess == [at(hour) for hour in (24, 24, 48, 48, 48)]


@pytest.mark.parametrize("model", ["outing", "paper"])
def test_it_pays_less_than_naive_and_more_than_hindsight_within_the_battery(model):
    config = car(driver={"model": model}, capacity_kwh=40, reserve_soc=20, max_soc=90)
    home, prices = plug_household(commutes(20), config), hourly(wavy_prices(23))
    naive, ours, best = (
        outcome(p, home, prices, 24 * 14) for p in ("naive", "optimal", "hindsight")
    )
    assert best.score.cost <= ours.score.cost < 0.8 * naive.score.cost
    assert ours.score.shortfalls == 0
    assert ours.soc[:, 1].max() <= 90 + 1e-6
