"""From the rows of a feed to a series: ends that are missing, repeats and overlaps."""

import math
from array import array
from collections.abc import Iterable

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.files.problems import Problems
from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, MINUTE_S, iso

LONGEST_S = 366 * DAY_S
MAX_PER_KWH = 1e6  # in any currency; keeps every sum finite

Row = tuple[float, float | None, float | None, int]  # start, end, price per kWh, line or entry


def series_of(rows: Iterable[Row], place_name: str, usual_s: float | None = None) -> PriceSeries:
    """Refuses any bad row. A row without a price is a gap."""
    return series_from(np.array(list(rows), dtype=float).reshape(-1, 4), place_name, usual_s)


def series_from(
    rows: Floats,
    place_name: str,
    usual_s: float | None = None,
    problems: Problems | None = None,
    longest_s: float = LONGEST_S,
) -> PriceSeries:
    """Each of `rows` is a Row with NaN for None. With `problems`, a bad one is only left out.

    `usual_s` is the length of a slot if nothing else tells.
    """
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    open_rows = np.isnan(rows[:, 1]) & ~np.isnan(rows[:, 2])
    if open_rows.any():
        starts, index = np.unique(rows[:, 0], return_inverse=True)
        rows[open_rows, 1] = (starts + _lengths(starts, usual_s))[index[open_rows]]
    start, end, per_kwh = rows[~np.isnan(rows[:, 2]), :3].T.copy()
    lasts_s = end - start
    is_sound = (lasts_s >= MINUTE_S) & (lasts_s <= LONGEST_S) & (np.abs(per_kwh) <= MAX_PER_KWH)
    if is_sound.all() and (start[1:] >= end[:-1]).all():  # as usual, nothing needs the slow loop
        return PriceSeries(start, end, per_kwh)
    return _cleaned(rows, place_name, problems, longest_s)


def _cleaned(
    rows: Floats, place_name: str, problems: Problems | None, longest_s: float
) -> PriceSeries:
    """Without bad rows and repeats, and with very long slots cut up."""
    slots = array("d")
    reached, last_price, covering = -math.inf, 0.0, 0  # of the row that reaches furthest so far
    for row in rows:
        start, end, per_kwh, number = row.tolist()
        place = int(number)
        if math.isnan(per_kwh):
            continue
        if problem := _problem(start, end, per_kwh, longest_s):
            _reject(place, *problem, place_name, problems)
            continue
        if start < reached and abs(per_kwh - last_price) > 1e-9:
            raise InputError(
                f"{place_name} {covering} and {place_name} {place} overlap at {iso(start)} "
                f"with different prices ({last_price:g} and {per_kwh:g} per kWh); keep one"
            )
        while (start := max(start, reached)) < end:
            reached, last_price, covering = min(end, start + LONGEST_S), per_kwh, place
            slots.extend((start, reached, per_kwh))
    return PriceSeries(*np.reshape(slots, (-1, 3)).T.copy())


def _reject(place: int, what: str, reason: str, place_name: str, problems: Problems | None) -> None:
    if problems is None:
        raise InputError(f"{place_name} {place}: {what} {reason}")
    problems.reject(place, reason, lambda: f"{what} {reason}")


def _problem(start: float, end: float, per_kwh: float, longest_s: float) -> tuple[str, str] | None:
    if end <= start:
        return f"the slot from {iso(start)} ends at {iso(end)},", "which is not after its start"
    if not MINUTE_S <= end - start <= longest_s:
        return f"the slot from {iso(start)} to {iso(end)}", "must last between a minute and a year"
    if not abs(per_kwh) <= MAX_PER_KWH:
        return f"{per_kwh:g} per kWh", f"is beyond the limit of {MAX_PER_KWH:,.0f}"
    return None


def _lengths(starts: Floats, usual_s: float | None) -> Floats:
    """A slot lasts until the next, unless that step is longer than those around it: a gap."""
    steps = np.diff(starts).tolist()
    length = next((step for step in steps if step <= HOUR_S), usual_s)
    if length is None:
        raise InputError(
            "there is no end, and no two starts are within an hour of each other, "
            "so the length of a slot is unknown; add an end to each"
        )
    length = min([length, *steps[:2]])
    lengths = np.empty(len(starts))
    for index, step in enumerate(steps):
        if step < length or (step <= HOUR_S and steps[index + 1 : index + 2] == [step]):
            length = step
        lengths[index] = length
    lengths[-1] = length
    return lengths
