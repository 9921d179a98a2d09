"""Vectorised operations on a row of the energy grid. They may write into the row's padding."""

import math

from controller.arrays import Floats, Singles
from controller.planning.kernel.jit import inlined
from controller.planning.kernel.mdp import LANES, Choices
from controller.planning.kernel.simd import first_lanes, load, store, where

# Two outputs (the best cost, its level) and two inputs (the best cost so far, W after the step).
Rows = tuple[Singles, Choices, Singles, Singles]


@inlined
def copy(out: Singles, row: Singles, first: int, end: int) -> None:
    """Copies whole vectors, so it may also copy a few elements before `first`."""
    for k in range(first - first % LANES, end, LANES):
        store(out, k, load(row, k))


@inlined
def add(out: Singles, weight: float, row: Singles, points: int) -> None:
    for k in range(0, points, LANES):
        store(out, k, load(out, k) + weight * load(row, k))


@inlined
def _next_likely(chances: Floats, after: int, last: int) -> int:
    """The next row that has a chance, or else `last`."""
    row = min(after + 1, last)
    while row < last and chances[row] == 0:
        row += 1
    return row


@inlined
def mix(
    out: Singles, chances: Floats, factor: float, rows: Singles, last: int, points: int
) -> None:
    """The weighted sum of the rows up to `last`. Three are taken in one pass; few have more."""
    first = _next_likely(chances, -1, last)
    second = _next_likely(chances, first, last)
    third = _next_likely(chances, second, last)
    a, b, c = rows[first], rows[second], rows[third]
    weight_a = factor * chances[first]
    weight_b = factor * chances[second] if second > first else 0.0
    weight_c = factor * chances[third] if third > second else 0.0
    for k in range(0, points, LANES):
        store(out, k, weight_a * load(a, k) + weight_b * load(b, k) + weight_c * load(c, k))
    for y in range(third + 1, last + 1):
        if chances[y]:
            add(out, factor * chances[y], rows[y], points)


@inlined
def mix_three(out: Singles, chances: Floats, rows: Singles, points: int) -> None:
    """`mix` for all rows of a three-state chain in one pass. Each row of chances must sum to 1."""
    a0, b0, a1, b1 = chances[0, 0], chances[0, 1], chances[1, 0], chances[1, 1]
    a2, b2 = chances[2, 0], chances[2, 1]
    for k in range(0, points, LANES):
        c = load(rows[2], k)
        a, b = load(rows[0], k) - c, load(rows[1], k) - c
        store(out[0], k, c + a0 * a + b0 * b)
        store(out[1], k, c + a1 * a + b1 * b)
        store(out[2], k, c + a2 * a + b2 * b)


@inlined
def interpolate(row: Singles, position: float) -> float:
    k = int(position)
    return float(row[k] + (position - k) * (row[k + 1] - row[k]))


@inlined
def _shifted(row: Singles, k: int, share: float) -> Singles:
    low: Singles = load(row, k)
    high: Singles = load(row, k + 1)
    return low + share * (high - low)


@inlined
def outing(out: Singles, draws: Singles, short_cost: Singles, back: Singles) -> None:
    """The expected cost of leaving with each energy, over the energy that the outing may use.

    `back` is the cost by energy on return. A car that runs short returns empty. `out` must be
    preceded in memory by LANES zeros.
    """
    empty, points = back[0], len(draws)
    for k in range(0, points, LANES):
        store(out, k, load(back, k) - empty)
    for k in range((points - 1) // LANES * LANES, -1, -LANES):  # downwards, so it can be in place
        # Four sums, because each addition has to wait for the one before it.
        a = b = c = d = 0.0 * load(out, k)
        count = min(k + LANES, points)
        for four in range(count // 4):
            used = 4 * four
            a = a + draws[used] * load(out, k - used)
            b = b + draws[used + 1] * load(out, k - used - 1)
            c = c + draws[used + 2] * load(out, k - used - 2)
            d = d + draws[used + 3] * load(out, k - used - 3)
        for used in range(count - count % 4, count):
            a = a + draws[used] * load(out, k - used)
        store(out, k, (a + b) + (c + d) + empty)
    for k in range(points):
        out[k] += short_cost[k]


@inlined
def drain(out: Singles, after: Singles, cells: float, penalty: float, points: int) -> None:
    """One step of driving. `penalty` is for a whole step empty, and is charged pro rata."""
    whole = math.ceil(cells)
    for k in range(whole - whole % LANES, points, LANES):
        store(out, k, _shifted(after, k - whole, whole - cells))
    empty, per_cell = after[0] + penalty, penalty / cells
    for k in range(min(whole, points)):
        out[k] = empty - k * per_cell


@inlined
def offer(rows: Rows, level: int, cells: float, cost: float, first: int, end: int) -> None:
    """Choose `level`, which adds `cells` of energy for `cost`, wherever it is the best so far."""
    best, choice, so_far, after = rows
    whole = math.floor(cells)
    for k in range(first, end, LANES):
        offered, held = _shifted(after, k + whole, cells - whole) + cost, load(so_far, k)
        better = (offered < held) & first_lanes(end - k)
        store(best, k, where(better, offered, held))
        store(choice, k, where(better, level, load(choice, k)))
