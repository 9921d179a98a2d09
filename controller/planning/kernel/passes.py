"""Vectorised operations on a row of the energy grid. They may read and write the row's padding."""

import math

from controller.arrays import Singles
from controller.planning.kernel.jit import inlined
from controller.planning.kernel.mdp import LANES
from controller.planning.kernel.simd import convolve, load, positions, store, where


@inlined
def copy(out: Singles, row: Singles, points: int) -> None:
    for k in range(0, points, LANES):
        store(out, k, load(row, k))


@inlined
def mix(out: Singles, a: float, one: Singles, b: float, other: Singles, points: int) -> None:
    for k in range(0, points, LANES):
        store(out, k, a * load(one, k) + b * load(other, k))


@inlined
def interpolate(row: Singles, position: float) -> float:
    k = int(position)
    return float(row[k] + (position - k) * (row[k + 1] - row[k]))


@inlined
def shifted(row: Singles, k: int, cells: float) -> Singles:
    """The vector at k + cells, interpolated."""
    whole = math.floor(cells)
    low: Singles = load(row, k + whole)
    high: Singles = load(row, k + whole + 1)
    return low + (cells - whole) * (high - low)


@inlined
def drained(after: Singles, k: int, cells: float, penalty: float, at_edge: bool) -> Singles:
    """One step of driving. `penalty` is for a whole step empty, and is charged pro rata."""
    if not at_edge or k >= cells:
        return shifted(after, k, -cells)
    cost: Singles = after[0] + penalty - positions(k) * (penalty / cells)
    if k + LANES > cells:
        cost = where(positions(k) < cells, cost, shifted(after, k, -cells))
    return cost


@inlined
def outing(out: Singles, draws: Singles, short_cost: Singles, back: Singles) -> None:
    """The expected cost of leaving with each energy, over the energy that the outing may use.

    `back` is the cost by energy on return. A car that runs short returns empty. `out` must be
    preceded in memory by LANES zeros.
    """
    empty, points = back[0], len(draws)
    for k in range(0, points, LANES):
        store(out, k, load(back, k) - empty)
    whole = points - points % LANES
    for k in range((points - 1) // LANES * LANES, -1, -LANES):  # downwards, so it can be in place
        total = 0.0 * load(out, k)
        for used in range(0, min(k + LANES, whole), LANES):
            total = total + convolve(draws, used, load(out, k - used - LANES), load(out, k - used))
        for used in range(whole, min(k + LANES, points)):
            total = total + draws[used] * load(out, k - used)
        store(out, k, total + empty + load(short_cost, k) if k < whole else total + empty)
    for k in range(whole, points):  # `short_cost` has no padding
        out[k] += short_cost[k]
