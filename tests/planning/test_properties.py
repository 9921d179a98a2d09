import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.benchmark.cases import commuter_problem
from controller.planning.kernel.forward import count_starts, propagate
from controller.planning.kernel.induction import induct
from controller.planning.kernel.mdp import allowed_levels
from controller.planning.kernel.solver import solve_problem
from controller.planning.planner import solve
from controller.planning.situation import Goal, PowerBounds
from tests.support.cli import chargetide
from tests.support.planning import EVENING, HOUR, cheap_night, config, follow, prices, situation

MODELS = ["outing", "paper"]


def parked(price, steps=240, **car):
    problem = commuter_problem(steps, **car)
    flat = np.full(steps, float(price))
    return problem._replace(
        supply=problem.supply._replace(import_per_kwh=flat, export_per_kwh=flat),
        use=problem.use._replace(transitions=np.tile(np.eye(3), (steps, 1, 1))),
    )


@given(st.floats(10, 120), st.floats(1, 22), st.integers(20, 400))
def test_energy_is_conserved_on_any_grid(capacity_kwh, kw, points):
    problem = parked(0, 6, capacity_kwh=capacity_kwh, levels_kw=(0, kw), points=points)
    stored_kwh = -solve_problem(problem._replace(terminal_per_kwh=1.0)).cost[0, 0]
    assert stored_kwh == pytest.approx(0.9 * kw / 10, rel=1e-4)


@given(st.floats(0.01, 2), st.floats(10, 120), st.floats(1, 22))
def test_flat_prices_give_vehicle_to_grid_no_profit(price, capacity_kwh, kw):
    problem = parked(price, capacity_kwh=capacity_kwh, levels_kw=(-kw, 0, kw))
    solution = solve_problem(problem._replace(terminal_per_kwh=price))
    assert (solution.choice == 1).all()
    np.testing.assert_allclose(
        solution.cost[0], -price * problem.storage.grid_kwh, atol=1e-4 * price * capacity_kwh
    )


def test_more_energy_never_costs_more_and_a_higher_penalty_never_less():
    problem = commuter_problem()
    cost = solve_problem(problem).cost
    stricter = solve_problem(
        problem._replace(use=problem.use._replace(penalty_per_hour=100.0))
    ).cost
    assert (np.diff(cost) < 0).all()
    assert (stricter > cost).all()


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [(-9, 9, [-4, 0, 2, 7]), (0, 1, [0]), (3, 5, [2]), (1, 1, [0]), (-1, -1, [0]), (-9, -9, [-4])],
)
def test_bounds_that_fit_no_level_give_the_next_one_towards_off(low, high, expected):
    levels = np.array([-4.0, 0, 2, 7])
    assert levels[allowed_levels(levels, np.array([low]), np.array([high]))[0]].tolist() == expected


@pytest.mark.parametrize("model", MODELS)
def test_a_large_car_on_a_household_socket_still_charges(model):
    settings = config({"capacity_kwh": 100, "charge_kw": 1.4}, driver={"model": model})
    assert follow(situation(prices(cheap_night), 30, settings)).kwh(25, 30) == pytest.approx(7)


@given(
    model=st.sampled_from(MODELS),
    capacity_kwh=st.sampled_from([1, 24, 77, 1000]),
    kw=st.sampled_from([0.1, 3.7, 22, 350]),
    limits=st.lists(st.sampled_from([0, 0.01, 10, 33.3, 80, 100]), min_size=2, max_size=2),
    soc=st.floats(0, 100),
    goal=st.tuples(st.floats(-2, 300), st.floats(0, 100)),
    cap_kw=st.floats(0, 25),
    level=st.sampled_from([-0.5, 0, 0.1, 1e4]),
)
def test_any_car_stays_in_bounds(model, capacity_kwh, kw, limits, soc, goal, cap_kw, level):
    reserve_soc, max_soc = min(limits), max(*limits, 0.01)
    battery = {"capacity_kwh": capacity_kwh, "charge_kw": kw, "discharge_kw": kw}
    settings = config(
        battery | {"reserve_soc": reserve_soc, "max_soc": max_soc}, driver={"model": model}
    )
    case = situation(
        prices(lambda hour: level * cheap_night(hour)),
        soc,
        settings,
        goals=(Goal(EVENING + goal[0] * HOUR, goal[1]),),
        windows=(PowerBounds(EVENING + 100.5, EVENING + HOUR, -np.inf, cap_kw),),
    )
    policy = solve(case)
    assert np.isfinite(policy.solution.cost).all()
    for time in EVENING + np.arange(200, 48 * HOUR, 3000):
        capped = time < EVENING + HOUR and cap_kw < kw - 1e-5
        for now_soc in (0, soc, reserve_soc, max_soc, 100):
            power = policy.power_kw(time, now_soc, running_kw=1)
            assert power <= 0 or (now_soc < max_soc and not capped)
            assert power >= 0 or now_soc > reserve_soc
            assert power > 0 or now_soc >= reserve_soc or capped
    kernels = induct, count_starts, propagate
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1, 1]  # nothing new to compile


def test_the_benchmark_times_two_solvers_that_agree():
    report = chargetide("benchmark", "--rounds", 1, "--json").json
    cases = report["cases"]
    assert cases["paper"]["shape"] == [2880, 3, 360]
    assert report["ratio"] == report["numpy_ms"] / report["paper_ms"]
    for name in ("paper", "modern"):
        assert cases[name]["same_choices"] > 0.99
        assert cases[name]["largest_cost_gap"] < 1e-3
    assert "vehicle-to-grid" in chargetide("benchmark", "--rounds", 1).out
