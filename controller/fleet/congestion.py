"""Places the cars' blocks in the hours where they gain most together. No I/O and no clock.

It is this linear program, where x[b, h] is the energy of block b in hour h:

    maximise    sum of gain[b, h] * x[b, h]
    subject to  a block's energy, each car's power in each hour, and the cap in each hour.

So a car that loses little by moving leaves a crowded hour to one that loses much. The dual of the
cap is the hour's premium: what a kWh of room is worth to the others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from controller.arrays import Floats

MOST_CARS = 150  # a larger fleet is solved in parts, so that the time grows no faster than it


@dataclass(frozen=True, eq=False)
class Demand:
    """One car's B blocks, over H hours."""

    kwh: Floats  # (B,)
    gain_per_kwh: Floats  # (B, H)
    most_kwh: Floats  # (H,)


def place(demands: Sequence[Demand], room_kwh: Floats) -> tuple[Floats, Floats]:
    """x for all blocks in order, and each hour's premium, which is 0 where room is spare."""
    parts = math.ceil(len(demands) / MOST_CARS)
    kwh = np.concatenate([demand.kwh for demand in demands])
    part_of = np.repeat(np.arange(len(demands)) % parts, [len(demand.kwh) for demand in demands])
    placed_kwh, premium = np.zeros((len(kwh), len(room_kwh))), np.zeros(len(room_kwh))
    for part in range(parts):
        share = kwh[part_of == part].sum() / kwh.sum()
        placed_kwh[part_of == part], its_premium = _solve(demands[part::parts], room_kwh * share)
        premium += share * its_premium
    return placed_kwh, premium


def _solve(demands: Sequence[Demand], room_kwh: Floats) -> tuple[Floats, Floats]:
    kwh = np.concatenate([demand.kwh for demand in demands])
    gain = np.concatenate([demand.gain_per_kwh for demand in demands])
    most_kwh = np.concatenate([demand.most_kwh for demand in demands])
    car = np.repeat(np.arange(len(demands)), [len(demand.kwh) for demand in demands])
    placed_kwh, hours = np.zeros_like(gain), len(room_kwh)

    block, hour = np.nonzero(gain > 0)
    if not len(block):
        return placed_kwh, np.zeros(hours)
    rows = np.concatenate([hour, hours + block, hours + len(kwh) + car[block] * hours + hour])
    limits = np.concatenate([room_kwh, kwh, most_kwh])
    columns = np.tile(np.arange(len(block)), 3)
    uses = coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(limits), len(block)))
    unit = float(np.median(gain[block, hour]))  # the solver's tolerances are absolute
    costs = -(gain[block, hour] / unit).clip(max=1e6)
    solved = linprog(costs, uses, limits, options={"presolve": False})
    if not solved.success:  # the blocks are then booked in order of their gains
        return placed_kwh, np.zeros(hours)
    placed_kwh[block, hour] = solved.x
    return placed_kwh, (-solved.ineqlin.marginals[:hours] * unit).clip(0)
