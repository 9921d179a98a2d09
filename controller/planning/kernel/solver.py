"""Runs the compiled backward induction. Numba is imported on first use, as it loads slowly."""

import numpy as np

from controller.arrays import Singles
from controller.planning.kernel.mdp import LANES, Problem, Solution


def solve_problem(problem: Problem) -> Solution:
    from controller.planning.kernel.induction import induct

    steps, states = problem.use.transitions.shape[:2]
    points, plugged = len(problem.storage.accept_kw), problem.use.plugged
    modes = 2 + bool(problem.supply.levels_kw[0] < 0) if problem.supply.start_cost > 0 else 1
    width = (points // LANES + 2) * LANES
    choice = np.empty((steps, plugged, modes, width), np.int8)
    kept = _aligned(-(-steps // problem.keep_every), width)
    work = _aligned(2 * (modes * states + 1), width)  # row 0 pads the one after it
    spare, (value, after) = work[1], work[2:].reshape(2, -1, width)
    value[:, :points] = -problem.terminal_per_kwh * problem.storage.grid_kwh
    induct(problem, choice, kept, value, after, spare)
    return Solution(choice[..., :points], kept[:, :points], value[:states, :points])


def _aligned(rows: int, width: int) -> Singles:
    """Zeroed rows aligned to cache lines, as loading a vector across two takes twice as long."""
    memory = np.zeros(rows * width + LANES, np.float32)
    first = -(memory.ctypes.data // memory.itemsize) % LANES
    return memory[first : first + rows * width].reshape(rows, width)
