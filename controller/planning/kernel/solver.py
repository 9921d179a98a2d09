"""Runs the compiled backward induction. Numba is imported on first use, as it loads slowly."""

from ctypes import addressof, c_char
from functools import cache
from typing import Any

import numpy as np

from controller.arrays import Singles
from controller.planning.kernel.mdp import LANES, OFF, Problem, Solution


def solve_problem(problem: Problem) -> Solution:
    steps, states = problem.use.transitions.shape[:2]
    points, plugged = len(problem.storage.accept_kw), problem.use.plugged
    modes = 2 + bool(problem.supply.levels_kw[0] < 0) if problem.supply.start_cost > 0 else 1
    whole = -(-points // LANES) * LANES
    width = (points // LANES + 2) * LANES
    choice = np.empty((steps, plugged, modes, whole), np.int8)
    kept = np.empty((-(-steps // problem.keep_every), whole), np.float32)
    work = _aligned(3 * states * modes + 5, width)  # row 0 pads the one after it
    spare, rows = work[1:5], work[5:].reshape(3, states, modes, width)
    _induct()(problem, choice, kept, rows, spare, np.empty((2, width), np.int8))
    return Solution(choice[::-1, :, :, :points], kept[:, :points], rows[0, :, OFF, :points])


@cache
def _induct() -> Any:
    from controller.planning.kernel.induction import induct

    return induct


def _aligned(rows: int, width: int) -> Singles:
    """Zeroed rows aligned to cache lines, as loading a vector across two takes twice as long."""
    memory = np.zeros(rows * width + LANES, np.float32)
    first = -(addressof(c_char.from_buffer(memory.data)) // memory.itemsize) % LANES
    return memory[first : first + rows * width].reshape(rows, width)
