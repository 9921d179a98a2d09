"""The kernel against answers that share no code with it."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from controller.benchmark.cases import commuter_problem
from controller.planning.kernel.mdp import Outings, Problem, Storage, Supply, Use
from controller.planning.kernel.solver import solve_problem


def test_a_case_worked_by_hand():
    # A kWh costs 3, then 1. After that the car drives for an hour at 1 kW, or pays 10.
    leaves = np.array([np.eye(2), [[0, 1], [0, 1]], np.eye(2)])
    price = np.array([3.0, 1, 0])
    problem = Problem(
        Storage(1.0, np.full(2, np.inf), 0.0, 1.0, 1.0, 1.0),
        Supply(np.ones(3), price, price, np.array([0.0, 1]), np.ones((3, 2), bool)),
        Use(leaves, 1, np.array([0.0, 1]), 10.0),
        0.0,
        np.zeros(3),
    )
    solution = solve_problem(problem)
    assert solution.cost[0].tolist() == [1, 0]
    assert solution.choice[:2, 0, 0, 0].tolist() == [0, 1]
    assert (-np.diff(solution.after)[:2, 0]).tolist() == [1, 10]


@pytest.mark.parametrize("seed", range(4))
def test_no_policy_of_all_that_exist_does_better(seed):
    random, steps, full = np.random.default_rng(seed), 3, 2
    price, moves = random.uniform(-1, 4, steps), random.dirichlet([1, 1], (steps, 2))

    def expected_cost(policy):
        total = 0.0
        for path in itertools.product((0, 1), repeat=steps - 1):
            states, kwh, cost = (0, *path), 0, 0.0
            for t, driving in enumerate(states):
                change = -min(kwh, 1) if driving else min(policy[t][kwh], full - kwh)
                cost += 5 * (kwh == 0) if driving else change * price[t]
                kwh += change
            chance = np.prod([moves[t, states[t], states[t + 1]] for t in range(steps - 1)])
            total += chance * (cost - 1.5 * kwh)
        return total

    rows = list(itertools.product((0, 1), repeat=full + 1))
    best = min(map(expected_cost, itertools.product(rows, repeat=steps)))
    solution = solve_problem(
        Problem(
            Storage(1.0, np.full(full + 1, np.inf), 0.0, float(full), 1.0, 1.0),
            Supply(np.ones(steps), price, price, np.array([0.0, 1]), np.ones((steps, 2), bool)),
            Use(moves, 1, np.array([0.0, 1]), 5.0),
            1.5,
            np.zeros(steps),
        )
    )
    assert solution.cost[0, 0] == pytest.approx(best, abs=1e-5)
    assert expected_cost(solution.choice[:, 0, 0].tolist()) == pytest.approx(best, abs=1e-5)


def random_problem(random):
    """Every feature at once, in whole kWh so that the search below needs no grid."""
    steps, points = 5, int(random.choice([5, 32, 33, 70]))
    plugged, away = int(random.integers(1, 3)), int(random.integers(1, 5))
    ceiling = int(random.integers(points - 3, points))
    levels = np.array([-2.0, -1, 0, 2, 6, 80])  # at efficiencies of one half
    allowed = random.random((steps, len(levels))) < 0.6
    allowed[~allowed.any(axis=1), 2] = True
    accept = np.sort(random.choice([2.0, 4, 100], points, p=[0.1, 0.1, 0.8]))[::-1].copy()
    draws = np.zeros((2, points), np.float32)
    for row in draws:
        row[random.choice(points, 3, replace=False)] = [0.5, 0.25, 0.25]
    risks = random.random((2, 2, points)).astype(np.float32)
    problem = Problem(
        Storage(1.0, accept, float(random.integers(0, 3)), float(ceiling), 0.5, 0.5),
        Supply(
            np.ones(steps),
            *random.uniform(-1, 3, (2, steps)),
            levels,
            allowed,
            float(random.choice([0, 0.7])),
        ),
        Use(
            random.dirichlet(np.ones(plugged + away), (steps, plugged + away)),
            plugged,
            np.append(np.zeros(plugged), random.choice([0.0, 1, 3, 40, 100], away)),
            6.0,
        ),
        terminal_per_kwh=1.2,
        goal_kwh=random.choice([0.0, 0, ceiling], steps),
        goal_cost_per_kwh=2.0,
        discount_per_minute=float(random.choice([1, 0.999])),
    )
    outings = Outings(random.integers(0, 2, (steps, plugged)), draws, *risks)
    if random.random() < 0.5:  # as beside a house
        step_kw = levels * random.integers(1, 4, allowed.shape)
        per_kwh = random.uniform(-1, 3, allowed.shape)
        supply = problem.supply._replace(step_kw=step_kw, step_per_kwh=per_kwh)
        problem = problem._replace(supply=supply)
    return problem._replace(outings=outings) if random.random() < 0.5 else problem


def searched_cost(problem):
    storage, supply, use, outings = problem.storage, problem.supply, problem.use, problem.outings

    def options(t, kwh):
        kws = supply.levels_kw
        prices = np.where(kws > 0, supply.import_per_kwh[t], supply.export_per_kwh[t])
        if len(supply.step_kw):
            kws, prices = supply.step_kw[t], supply.step_per_kwh[t]
        levels, prices = kws[supply.allowed[t]], prices[supply.allowed[t]]
        if kwh < storage.reserve_kwh and levels[-1] > 0:
            levels, prices = levels[-1:], prices[-1:]
        offers = list(zip(levels, prices, strict=True))
        room, spare = storage.ceiling_kwh - kwh, kwh - storage.reserve_kwh
        most_kw = min(storage.accept_kw[kwh], 2 * room)
        flows = [(min(kw, most_kw), price) for kw, price in offers if kw > 0 and room > 0]
        flows += [(max(kw, -spare / 2), price) for kw, price in offers if kw < 0 and spare > 0]
        must_move = 0 not in levels and (room if levels[-1] > 0 else spare) > 0
        return flows if must_move else [(0, 0), *flows]

    def afterwards(t, x, kwh, running):
        total = 0.0
        for y, chance in enumerate(use.transitions[t, x]):
            if len(outings.kind) and x < use.plugged <= y:
                kind = outings.kind[t, x]
                total += chance * outings.short_cost[kind, kwh]
                for used in np.flatnonzero(outings.draws[kind]):
                    back = cost(t + 1, y, max(kwh - used, 0), 0)
                    total += chance * outings.draws[kind, used] * back
            else:
                total += chance * cost(t + 1, y, kwh, running * (y == x))
        missed = problem.goal_cost_per_kwh * max(problem.goal_kwh[t] - kwh, 0) * (x == 0)
        return problem.discount_per_minute**60 * total + missed

    @cache
    def cost(t, x, kwh, running):
        if t == len(supply.hours):
            return -problem.terminal_per_kwh * kwh
        if x >= use.plugged:
            need = use.drain_kw[x]
            stranded = (need - kwh) / need if need > kwh else 0
            return use.penalty_per_hour * stranded + afterwards(
                t, x, int(max(kwh - need, 0)), False
            )
        return min(
            kw * price
            + supply.start_cost * (kw != 0 and np.sign(kw) != running)
            + afterwards(t, x, int(kwh + (kw / 2 if kw > 0 else 2 * kw)), np.sign(kw))
            for kw, price in options(t, kwh)
        )

    points = range(len(storage.accept_kw))
    return [[cost(0, x, kwh, 0) for kwh in points] for x in range(len(use.drain_kw))]


@pytest.mark.parametrize("seed", range(40))
def test_an_exhaustive_search_agrees_with_every_feature_in_use(seed):
    problem = random_problem(np.random.default_rng(seed))
    np.testing.assert_allclose(solve_problem(problem).cost, searched_cost(problem), atol=5e-4)


@pytest.mark.parametrize("seed", range(40))
def test_an_exhaustive_search_agrees_with_one_level_each_way(seed):
    """The kernel has quicker ways for these, and for the paper's few states among them."""
    random = np.random.default_rng(seed)
    problem, steps = random_problem(random), 5
    levels = np.array([random.choice([-1.0, -10]), 0, random.choice([2, 6, 36])])[seed % 2 :]
    allowed = np.ones((steps, len(levels)), bool)
    allowed[:2, random.integers(len(levels))] = seed % 3
    problem = problem._replace(
        storage=problem.storage._replace(
            accept_kw=problem.storage.accept_kw + 100, reserve_kwh=float(random.integers(0, 3))
        ),
        supply=Supply(*problem.supply[:3], levels, allowed, problem.supply.start_cost),
    )
    if seed % 5:
        states = int(random.integers(2, 4))
        moves = random.dirichlet(np.ones(states), (steps, states))
        use = Use(moves, 1, np.append(0, random.choice([0.0, 1, 3, 17, 100], states - 1)), 6.0)
        goal_kwh = problem.goal_kwh * (random.random(steps) < 0.3)
        problem = Problem(problem.storage, problem.supply, use, 1.2, goal_kwh, 2.0)
    np.testing.assert_allclose(solve_problem(problem).cost, searched_cost(problem), atol=5e-4)


@pytest.mark.parametrize("levels_kw", [(0, 4), (-4, 0, 4), (0, 1.4, 2.3, 11)])
def test_a_linear_programme_agrees_when_the_trips_are_certain(levels_kw):
    steps = 600
    problem = commuter_problem(steps, points=3601, levels_kw=levels_kw)
    price = np.repeat(np.random.default_rng(1).uniform(0.02, 0.4, steps // 30), 30)
    driving = np.isin(np.arange(steps) // 60, [4, 7, 8])
    moves = np.zeros((steps, 3, 3))
    moves[np.arange(steps), :, np.roll(driving, -1).astype(int)] = 1
    problem = problem._replace(
        supply=problem.supply._replace(import_per_kwh=price, export_per_kwh=price - 0.01),
        use=problem.use._replace(transitions=moves, penalty_per_hour=100.0),
        terminal_per_kwh=0.1,
    )

    stored = np.tri(steps) @ np.hstack([0.9 * np.eye(steps), -np.eye(steps) / 0.9])
    driven = np.cumsum(driving) * 8 / 60
    programme = linprog(
        np.append(price, 0.01 - price) - 0.1 * stored[-1],
        A_ub=np.vstack([stored, -stored]),
        b_ub=np.append(24 - 6 + driven, 6 - driven),
        bounds=[
            (0, kw / 60 * (not out)) for kw in (levels_kw[-1], -levels_kw[0]) for out in driving
        ],
    )
    optimum = programme.fun - 0.1 * (6 - driven[-1])
    assert optimum - 1e-4 <= solve_problem(problem).cost[0, 900] <= optimum + 0.03


@pytest.mark.parametrize("levels_kw", [(0, 4), (-4, 0, 4)])
def test_simulated_cars_pay_what_the_value_function_says(levels_kw):
    problem = commuter_problem(1440, levels_kw=levels_kw)
    solution, cell_kwh = solve_problem(problem), problem.storage.cell_kwh
    random, cars = np.random.default_rng(2), 3000
    kwh, state, paid = np.full(cars, 30 * cell_kwh), np.zeros(cars, int), np.zeros(cars)
    for t, price in enumerate(problem.supply.import_per_kwh):
        kw = np.array(levels_kw)[solution.choice[t, 0, 0, np.round(kwh / cell_kwh).astype(int)]]
        efficiency = np.where(kw > 0, 0.9, 1 / 0.9)
        wanted = np.where(state == 0, kw * efficiency, -8) / 60
        moved = (kwh + wanted).clip(0, 24) - kwh
        paid += np.where(state == 0, price * moved / efficiency, 10 * (moved - wanted) / 8)
        kwh += moved
        odds = problem.use.transitions[t].cumsum(axis=1)[state, :2]
        state = (random.random((cars, 1)) > odds).sum(axis=1)
    paid -= problem.terminal_per_kwh * kwh
    error = paid.std() / np.sqrt(cars)
    assert error < 0.05
    assert solution.cost[0, 30] == pytest.approx(paid.mean(), abs=3 * error)
