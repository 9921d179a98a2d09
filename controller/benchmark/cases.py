"""The problems that are timed. Their prices and habits are synthetic; neither affects the time."""

import numpy as np

from controller.planning.kernel.mdp import Problem, Storage, Supply, Use
from controller.planning.problem import KEEP_MINUTES

EFFICIENCY = 0.9
DRIVE_KW = 40 * 0.2  # the paper's 40 km/h at 0.2 kWh/km
PENALTY_PER_HOUR = 10.0


def commuter_problem(
    steps: int = 2880,
    points: int = 360,
    capacity_kwh: float = 24,
    levels_kw: tuple[float, ...] = (0, 4),
) -> Problem:
    """One-minute steps; parked, and two hidden driving states. The defaults are the paper's."""
    hour = np.arange(steps) / 60
    price = 0.05 + 0.02 * np.sin(hour // 1 * np.pi / 12 - 2) + 0.01 * np.sin(hour // 1 * 0.9)
    rush = np.exp(-((hour % 24 - 7.5) ** 2)) + np.exp(-((hour % 24 - 16.5) ** 2) / 2)
    leaves = 0.0003 + 0.012 * rush
    moves = np.empty((steps, 3, 3))
    moves[:, 0] = np.stack([1 - leaves, 0.9 * leaves, 0.1 * leaves], axis=1)
    moves[:, 1:] = [[0.08, 0.91, 0.01], [0.01, 0.02, 0.97]]
    cell_kwh, unlimited = capacity_kwh / (points - 1), np.full(points, np.inf)
    allowed = np.ones((steps, len(levels_kw)), bool)
    return Problem(
        Storage(cell_kwh, unlimited, 0.0, float(capacity_kwh), EFFICIENCY, EFFICIENCY),
        Supply(np.full(steps, 1 / 60), price, price, np.array(levels_kw, float), allowed),
        Use(moves, 1, np.array([0, DRIVE_KW, DRIVE_KW]), PENALTY_PER_HOUR),
        terminal_per_kwh=EFFICIENCY * float(price.mean()),
        goal_kwh=np.zeros(steps),
        keep_every=KEEP_MINUTES,
    )
