"""The decision problem: a Markov decision process over stored energy and the car's use.

With V the expected cost from the start of step t, e the energy, x the use state and u the power:

    V[t, x, e] = min over u of  cost(t, x, e, u) + discount * W[t, x, e'(x, e, u)]
    W[t, x, e] = sum over y of  transitions[t, x, y] * V[t + 1, y, e]

A plugged-in state chooses u. Any other drains the battery, and pays a penalty while it is empty.
A move from a plugged-in state to any other may also draw a whole outing's energy at once.
V is stored at evenly spaced energies, the grid points, and interpolated linearly between them,
which conserves energy. A cell is the distance between two grid points.

Shapes: T steps, S use states of which the first P are plugged in, N energies, L levels, K kinds
of outing, M modes. The records are named tuples because Numba accepts those directly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Flags, Floats, Singles

Choices = NDArray[np.int8]

OFF, CHARGING, DISCHARGING = range(3)  # the charger's modes; only used if a start has a cost
LANES = 16  # the length of a SIMD vector


class Storage(NamedTuple):
    cell_kwh: float
    accept_kw: Floats  # (N,) the most that the car takes from the grid; it never rises with energy
    reserve_kwh: float  # below it the car charges; it is never discharged past it
    ceiling_kwh: float
    charge_efficiency: float
    discharge_efficiency: float

    @property
    def grid_kwh(self) -> Floats:
        return np.arange(len(self.accept_kw), dtype=np.float64) * self.cell_kwh


class Supply(NamedTuple):
    hours: Floats  # (T,)
    import_per_kwh: Floats  # (T,)
    export_per_kwh: Floats  # (T,)
    levels_kw: Floats  # (L,) ascending, with 0
    allowed: Flags  # (T, L) at least one in each step
    start_cost: float = 0.0  # of beginning to charge, or to discharge
    # Beside a house, a level's power and price vary by step, and `levels_kw` gives only its sign.
    step_kw: Floats = np.zeros((0, 0))  # (T, L)
    step_per_kwh: Floats = np.zeros((0, 0))  # (T, L)


class Use(NamedTuple):
    transitions: Floats  # (T, S, S) at the end of each step
    plugged: int  # P
    drain_kw: Floats  # (S,)
    penalty_per_hour: float


class Outings(NamedTuple):
    kind: NDArray[np.int64]  # (T, P)
    draws: Singles  # the chance of using that many cells; the last includes all larger
    short_chance: Singles  # the chance of running empty after leaving with that energy
    short_cost: Singles  # (K, N)


NO_OUTINGS = Outings(np.zeros((0, 0), np.int64), *np.zeros((3, 0, 0), np.float32))


class Problem(NamedTuple):
    storage: Storage
    supply: Supply
    use: Use
    terminal_per_kwh: float  # the value of the energy left at the end of the horizon
    goal_kwh: Floats  # (T,) wanted at the end of each step, in state 0
    goal_cost_per_kwh: float = 0.0
    outings: Outings = NO_OUTINGS
    discount_per_minute: float = 1.0  # the paper's beta; 1 in its study, and in every plan of ours
    # W is kept only every so many steps: it changes slowly and is four times the policy's size.
    keep_every: int = 1


class Solution(NamedTuple):
    choice: Choices  # (T, P, M, N) an index into levels_kw, by the mode in the step before
    after: Singles  # (T / keep_every, N) W of state 0, charger off; its slope is the marginal value
    cost: Singles  # (S, N) V at the start, with the charger off


def allowed_levels(levels_kw: Floats, min_kw: Floats, max_kw: Floats) -> Flags:
    """The levels within each step's bounds. If there is none, the next one towards off."""
    allowed: Flags = (levels_kw >= min_kw[:, None]) & (levels_kw <= max_kw[:, None])
    stuck = np.flatnonzero(~allowed.any(axis=1))
    below = levels_kw.searchsorted(max_kw[stuck], "right") - 1
    above = levels_kw.searchsorted(min_kw[stuck])
    allowed[stuck, np.where(max_kw[stuck] > 0, below, above)] = True
    return allowed
