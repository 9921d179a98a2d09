"""Prices over time. Every slot has its own start and end, so clock changes need no special case."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats

Slot = tuple[float, float, float]  # start, end, price per kWh


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """Sorted, without overlaps, perhaps with gaps. In the configured currency, before tariffs."""

    start: Floats
    end: Floats
    per_kwh: Floats

    @classmethod
    def of(cls, slots: Iterable[Slot]) -> "PriceSeries":
        rows = np.array(list(slots), dtype=np.float64).reshape(-1, 3)
        start, end, per_kwh = rows[np.argsort(rows[:, 0])].T.copy()
        if not np.isfinite(rows).all() or (end <= start).any() or (start[1:] < end[:-1]).any():
            raise ValueError("price slots must be finite, have a length and not overlap")
        return cls(start, end, per_kwh)

    def __len__(self) -> int:
        return len(self.start)

    def __iter__(self) -> Iterator[Slot]:
        return zip(self.start.tolist(), self.end.tolist(), self.per_kwh.tolist(), strict=True)

    def merged(self, newer: "PriceSeries") -> "PriceSeries":
        """`newer` wins where the two overlap; older slots are cut around it."""
        if not len(self) or not len(newer):
            return self if len(self) else newer
        edges = np.unique(np.concatenate([self.start, self.end, newer.start, newer.end]))
        old, new = self._slot_at(edges[:-1]), newer._slot_at(edges[:-1])
        source = np.where(new >= 0, len(self) + new, old)  # of each piece; -1 in a gap
        first = np.flatnonzero(np.diff(source, prepend=-2))
        last = np.append(first[1:], len(source))
        known = source[first] >= 0
        prices = np.concatenate([self.per_kwh, newer.per_kwh])[source[first]]
        return PriceSeries(edges[first[known]], edges[last[known]], prices[known])

    def between(self, start: float, end: float) -> "PriceSeries":
        """The slots that overlap the window, whole."""
        kept = slice(self.end.searchsorted(start, "right"), self.start.searchsorted(end, "left"))
        return PriceSeries(self.start[kept], self.end[kept], self.per_kwh[kept])

    def mean_over(self, edges: Floats) -> Floats:
        """The time-weighted mean of what is known in each interval; NaN where nothing is."""
        count = max(len(edges) - 1, 0)
        near = self.between(edges[0], edges[-1]) if count else self
        if not count or not len(near):
            return np.full(count, np.nan)
        cuts = np.unique(np.concatenate([edges, near.start, near.end]).clip(edges[0], edges[-1]))
        slot = near._slot_at(cuts[:-1])
        known = slot >= 0
        interval = np.searchsorted(edges, cuts[:-1][known], "right") - 1
        length = np.diff(cuts)[known]
        covered = np.bincount(interval, length, count)
        # Weighting by share keeps the price of an interval within one slot exact, and ties intact.
        weighted = near.per_kwh[slot[known]] * (length / covered[interval])
        return np.where(covered > 0, np.bincount(interval, weighted, count), np.nan)

    def even_slot_s(self) -> float | None:
        """The length of every slot, if they are all alike and leave no gap."""
        if not len(self.start):
            return None
        first = self.start.item(0)
        slot_s: float = self.end.item(0) - first
        edges = np.arange(first, first + (len(self.start) + 0.5) * slot_s, slot_s)
        found = self.start.tobytes(), self.end.tobytes()
        return slot_s if found == (edges[:-1].tobytes(), edges[1:].tobytes()) else None

    def _slot_at(self, instants: Floats) -> NDArray[np.intp]:
        """The index of the slot that holds each instant, or -1."""
        index = self.start.searchsorted(instants, "right") - 1
        return np.where(instants < self.end[index], index, -1)
