"""What it costs to run one level for one step, from each grid point. Energies are in cells.

A level moves nearly every point by the same energy, so a vector of points costs one interpolation.
Only at the edges (full, empty, at the reserve) is a step cut short or forbidden. A caller that
knows a vector to be clear of them passes a constant false `at_edge`, which compiles the tests away.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.arrays import Singles
from controller.planning.kernel.jit import inlined
from controller.planning.kernel.levels import level_kw, level_per_kwh
from controller.planning.kernel.mdp import LANES, Problem
from controller.planning.kernel.passes import interpolate, shifted
from controller.planning.kernel.simd import positions, where

SLACK = 1e-9  # keeps rounding errors from moving a bound across a grid point


class Move(NamedTuple):
    level: int
    cells: float  # negative when discharging
    cell_kwh: float  # as the grid sees it
    stop: float  # the ceiling or the reserve
    first: int  # the points at which it may be chosen
    end: int
    whole_first: int  # and those at which `stop` does not cut it short
    whole_end: int


@inlined
def charge(problem: Problem, t: int, level: int, first: int) -> Move:
    storage, supply = problem.storage, problem.supply
    cell_kwh = storage.cell_kwh / storage.charge_efficiency
    cells = level_kw(supply, t, level) * supply.hours[t] / cell_kwh
    ceiling = storage.ceiling_kwh / storage.cell_kwh
    end = math.ceil(ceiling - SLACK)
    whole_end = min(math.ceil(ceiling - cells), end)
    return Move(level, cells, cell_kwh, ceiling, first, end, first, whole_end)


@inlined
def discharge(problem: Problem, t: int, level: int) -> Move:
    storage, supply = problem.storage, problem.supply
    cell_kwh = storage.cell_kwh * storage.discharge_efficiency
    cells = level_kw(supply, t, level) * supply.hours[t] / cell_kwh
    reserve = storage.reserve_kwh / storage.cell_kwh
    first, end = int(reserve + SLACK) + 1, len(storage.accept_kw)
    return Move(level, cells, cell_kwh, reserve, first, end, math.ceil(reserve - cells), end)


@inlined
def cell_price(problem: Problem, t: int, move: Move, charges: bool) -> float:
    supply = problem.supply
    grid_per_kwh = supply.import_per_kwh[t] if charges else supply.export_per_kwh[t]
    return level_per_kwh(supply, t, move.level, grid_per_kwh) * move.cell_kwh


@inlined
def within(k: int, first: int, end: int) -> Singles:
    inside: Singles = (first - 1 < positions(k)) & (positions(k) < end)
    return inside


@inlined
def _whole_cost(move: Move, price: float, after: Singles, k: int) -> Singles:
    return shifted(after, k, move.cells) + move.cells * price


@inlined
def cost(move: Move, price: float, after: Singles, k: int, at_edge: bool) -> Singles:
    """For the vector of points from k. It is infinite where the move may not be chosen."""
    if not at_edge or move.whole_first <= k <= move.whole_end - LANES:
        return _whole_cost(move, price, after, k)
    each = (move.stop - positions(k)) * price + interpolate(after, move.stop)
    if move.whole_first - LANES < k < move.whole_end:
        is_whole = within(k, move.whole_first, move.whole_end)
        each = where(is_whole, _whole_cost(move, price, after, k), each)
    allowed: Singles = where(within(k, move.first, move.end), each, np.inf)
    return allowed
