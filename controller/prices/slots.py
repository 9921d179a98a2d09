"""From the rows of a feed to a series: ends that are missing, repeats and overlaps."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from operator import itemgetter

from controller.errors import InputError
from controller.prices.series import PriceSeries, Slot
from controller.time import DAY_S, HOUR_S, MINUTE_S, iso

LONGEST_S = 366 * DAY_S
MAX_PER_KWH = 1e6  # in any currency; keeps every sum finite

Row = tuple[float, float | None, float | None, int]  # start, end, price per kWh, line or entry


def series_of(rows: Iterable[Row], place_name: str, usual_s: float | None = None) -> PriceSeries:
    """A row without a price is a gap. `usual_s` is the length of a slot if nothing else tells."""
    rows = sorted(rows, key=itemgetter(0))
    open_ended = any(end is None and per_kwh is not None for _, end, per_kwh, _ in rows)
    lengths = _lengths(list(dict.fromkeys(row[0] for row in rows)), usual_s) if open_ended else {}
    slots: list[Slot] = []
    covering = 0  # the place of the row that reaches furthest so far
    for start, end, per_kwh, place in rows:
        if per_kwh is None:
            continue
        end = start + lengths[start] if end is None else end
        if problem := _problem(start, end, per_kwh):
            raise InputError(f"{place_name} {place}: {problem}")
        if slots and start < slots[-1][1]:
            if abs(per_kwh - slots[-1][2]) > 1e-9:
                raise InputError(
                    f"{place_name} {covering} and {place_name} {place} overlap at {iso(start)} "
                    f"with different prices ({slots[-1][2]:g} and {per_kwh:g} per kWh); keep one"
                )
            start = slots[-1][1]
        if start < end:
            slots.append((start, end, per_kwh))
            covering = place
    return PriceSeries.of(slots)


def _problem(start: float, end: float, per_kwh: float) -> str | None:
    if end <= start:
        return f"the slot ends at {iso(end)}, which is not after its start at {iso(start)}"
    if not MINUTE_S <= end - start <= LONGEST_S:
        return f"the slot from {iso(start)} to {iso(end)} must last between a minute and a year"
    if not abs(per_kwh) <= MAX_PER_KWH:
        return f"{per_kwh:g} per kWh is beyond the limit of {MAX_PER_KWH:,.0f}"
    return None


def _lengths(starts: Sequence[float], usual_s: float | None) -> dict[float, float]:
    """A slot lasts until the next, unless that step is longer than those around it: a gap."""
    steps = [after - before for before, after in pairwise(starts)]
    length = next((step for step in steps if step <= HOUR_S), usual_s)
    if length is None:
        raise InputError(
            "there is no end, and no two starts are within an hour of each other, "
            "so the length of a slot is unknown; add an end to each"
        )
    length = min([length, *steps[:2]])
    lengths = {}
    for index, step in enumerate(steps):
        if step < length or (step <= HOUR_S and steps[index + 1 : index + 2] == [step]):
            length = step
        lengths[starts[index]] = length
    return lengths | {starts[-1]: length}
