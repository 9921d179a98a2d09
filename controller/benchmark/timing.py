"""Times both solvers and the hourly work, in CPU time, which other programs disturb the least."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from controller.benchmark.cases import commuter_problem
from controller.benchmark.hourly import HourlyWork
from controller.benchmark.numpy_solver import solve_with_numpy
from controller.planning.kernel.mdp import Problem, Solution
from controller.planning.kernel.solver import solve_problem
from controller.service.kernel_cache import warm_up

KERNEL_RUNS_A_ROUND = 15
SCALE = 10


def load_solver_ms() -> float:
    started = time.perf_counter()
    warm_up()
    return 1000 * (time.perf_counter() - started)


def run_benchmark(rounds: int, progress: Callable[[float], None]) -> dict[str, Any]:
    """The solvers take turns, so that a change in the board's speed affects both equally."""
    paper = commuter_problem()
    modern = commuter_problem(capacity_kwh=77, levels_kw=(-11, 0, 11))
    cases = {
        "paper": paper,
        "modern": modern,
        "fine_grid": commuter_problem(points=SCALE * len(paper.storage.accept_kw)),
        "long_horizon": commuter_problem(steps=SCALE * len(paper.supply.hours)),
    }
    kernel_ms: dict[str, list[float]] = {name: [] for name in cases}
    numpy_ms: dict[str, list[float]] = {"paper": [], "modern": []}
    hourly, hourly_ms = HourlyWork(), []
    hourly.run()  # the first run fills caches, as the daemon's first hour does
    for done in range(rounds):
        progress(done / rounds)
        hourly_ms.append(hourly.run()[1])
        for name, problem in cases.items():
            runs = KERNEL_RUNS_A_ROUND if name in numpy_ms else 2
            kernel_ms[name] += [_time_ms(solve_problem, problem) for _ in range(runs)]
            if name in numpy_ms:
                numpy_ms[name].append(_time_ms(solve_with_numpy, problem))

    report = {name: _describe(problem, kernel_ms[name]) for name, problem in cases.items()}
    for name, times in numpy_ms.items():
        median_ms = statistics.median(times)
        report[name] |= {"numpy_ms": median_ms, "ratio": median_ms / report[name]["ms"]}
        report[name] |= agreement(cases[name])
    return {
        "paper_ms": report["paper"]["ms"],
        "numpy_ms": report["paper"]["numpy_ms"],
        "ratio": report["paper"]["ratio"],
        "cases": report,
        "hourly": _medians([times | {"ms": sum(times.values())} for times in hourly_ms]),
    }


def _medians(runs: list[dict[str, float]]) -> dict[str, float]:
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def _time_ms(solver: Callable[[Problem], Solution], problem: Problem) -> float:
    started = time.thread_time()
    solver(problem)
    return 1000 * (time.thread_time() - started)


def _describe(problem: Problem, times_ms: list[float]) -> dict[str, Any]:
    tracemalloc.start()
    solve_problem(problem)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "shape": [*problem.use.transitions.shape[:2], len(problem.storage.accept_kw)],
        "ms": statistics.median(times_ms),
        "peak_mb": peak_bytes / 1e6,
    }


def agreement(problem: Problem) -> dict[str, float]:
    ours, theirs = solve_problem(problem), solve_with_numpy(problem)
    return {
        "same_choices": float((ours.choice == theirs.choice).mean()),
        "largest_cost_gap": float(np.abs(ours.cost - theirs.cost).max()),
    }
