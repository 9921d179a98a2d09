"""Fills in the arrays of a problem that have a row for each step.

One loop takes a fraction of the time of the dozens of short NumPy calls that would do the same.
`edges` are the instants between the steps, and `quarters` is the quarter of the local week for
each quarter hour from the one that holds the first edge.
"""

import math

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Flags, Floats
from controller.local_time import WORKDAYS
from controller.planning.kernel.jit import compiled
from controller.time import DAY_S, HOUR_S, MINUTE_S, QUARTER_S

Integers = NDArray[np.int64]


@compiled
def fill_supply(
    edges: Floats,
    slots: tuple[Floats, Floats, Floats],
    tie_break_per_s: float,
    table: Flags,
    windows: Integers,
    out: Floats,
    allowed: Flags,
) -> None:
    """`out` gets a row each of hours, import prices, export prices and tie-breaks.

    `slots` are the edges and the two prices of the forecast. `table` has the levels that each
    window allows, without export and with it. `windows` is empty if no step is in one.
    """
    (slot_edges, imports, exports), slot, last_start = slots, 0, edges[-2]
    for t in range(len(allowed)):
        while slot + 1 < len(imports) and slot_edges[slot + 1] <= edges[t]:
            slot += 1
        tie_break = tie_break_per_s * (edges[t] - last_start)
        out[0, t], out[3, t] = (edges[t + 1] - edges[t]) / HOUR_S, tie_break
        out[1, t], out[2, t] = imports[slot] + tie_break, exports[slot]
        row = (2 * windows[t] if len(windows) else 0) + (exports[slot] > 0)
        for level in range(table.shape[1]):
            allowed[t, level] = table[row, level]


@compiled
def fill_paper_moves(
    edges: Floats,
    quarters: Integers,
    departure: Floats,
    parked: Floats,
    leaving: Floats,
    moves: Floats,
) -> None:
    """A step's moves are `parked`, and `leaving` times its chance of leaving; all flattened.

    A step of less than a minute is only that share of them, and otherwise changes no state.
    """
    first, states = int(edges[0]) // QUARTER_S, round(math.sqrt(len(parked)))
    chances, quarter_end, midnight = departure[0], -math.inf, 0.0
    for t in range(len(moves)):
        if edges[t] >= quarter_end:
            quarter = int(edges[t]) // QUARTER_S
            day, of_day_s = divmod(quarters[quarter - first] * QUARTER_S, DAY_S)
            chances, quarter_end = departure[int(day >= WORKDAYS)], (quarter + 1.0) * QUARTER_S
            midnight = float(quarter * QUARTER_S - of_day_s)
        leaves = chances[int((edges[t] - midnight) / MINUTE_S)]
        for move in range(len(parked)):
            moves[t, move] = parked[move] + leaves * leaving[move]
        if edges[t + 1] - edges[t] < MINUTE_S:
            share = (edges[t + 1] - edges[t]) / MINUTE_S
            for move in range(len(parked)):
                stays = move % (states + 1) == 0
                moves[t, move] += (1 - share) * (stays - moves[t, move])


@compiled
def fill_outing_moves(
    edges: Floats,
    quarters: Integers,
    per_hour: tuple[Floats, Floats],
    since: float,
    bands: tuple[Floats, Floats],
    eve_factors: Floats,
    kinds: Integers,
    moves: Floats,
    kind: Integers,
) -> None:
    """The states are this session, a later one, and away. `moves` must start as zeros.

    `per_hour` are the rates of leaving and of returning, and `kinds` the kinds of outing, by the
    quarter of the week. `bands` are the edges of the hours `since` plugging in, and their factors
    on leaving. `eve_factors` has a further factor for each step, or is empty.
    """
    (leave_per_hour, return_per_hour), (band_hours, band_factors) = per_hour, bands
    first, band = int(edges[0]) // QUARTER_S, 0
    for t in range(len(moves)):
        quarter, hours = (
            quarters[int(edges[t]) // QUARTER_S - first],
            (edges[t + 1] - edges[t]) / HOUR_S,
        )
        while band < len(band_hours) and band_hours[band] < (edges[t] - since) / HOUR_S + hours / 2:
            band += 1
        leave = leave_per_hour[quarter] * hours * (eve_factors[t] if len(eve_factors) else 1.0)
        this, later = math.exp(-leave * band_factors[band]), math.exp(-leave)
        away = math.exp(-return_per_hour[quarter] * hours)
        moves[t, 0, 0], moves[t, 0, 2] = this, 1 - this
        moves[t, 1, 1], moves[t, 1, 2] = later, 1 - later
        moves[t, 2, 2], moves[t, 2, 1] = away, 1 - away
        kind[t, 0] = kind[t, 1] = kinds[quarter]
