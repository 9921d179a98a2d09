"""Puts the rows of a log in order, and joins those that repeat or overlap."""

import numpy as np
from numpy.typing import NDArray

from controller.arrays import Floats
from controller.files.problems import ranges

START, END, KM, KWH = range(4)  # the columns of an array of rows; an unknown amount is NaN
SHORTEST_S = 30  # for a row of no length in a log that counts whole minutes
RANGES_NAMED = 10

Lines = NDArray[np.int64]


def without_overlaps(rows: Floats, lines: Lines, notes: list[str]) -> Floats:
    """Rows with the same start are versions of one event. Other overlapping rows add up."""
    order = np.lexsort(rows.T[::-1])
    rows, lines = rows[order], lines[order]

    def merged(repeats: NDArray[np.bool_], combine: np.ufunc, note: str) -> tuple[Floats, Lines]:
        """`repeats` marks each row after the first that belongs to the one before it."""
        if not repeats.any():
            return rows, lines
        named = lines[1:][repeats]
        notes.append(f"{note}: line{'s' * (len(named) > 1)} {ranges(named, RANGES_NAMED)}")
        firsts = np.flatnonzero(np.append(True, ~repeats))
        result = rows[firsts]
        result[:, END] = np.maximum.reduceat(rows[:, END], firsts)
        known = np.logical_or.reduceat(~np.isnan(rows[:, KM:]), firsts)
        amounts = combine.reduceat(np.nan_to_num(rows[:, KM:]), firsts)
        result[:, KM:] = np.where(known, amounts, np.nan)
        return result, lines[firsts]

    equal = (rows[1:] == rows[:-1]) | (np.isnan(rows[1:]) & np.isnan(rows[:-1]))
    rows, lines = merged(equal.all(axis=1), np.maximum, "read repeated rows once")
    rows, lines = merged(
        rows[1:, START] == rows[:-1, START],
        np.maximum,
        "kept the later end and larger amounts of rows with the same start",
    )
    rows, lines = merged(
        rows[1:, START] < np.maximum.accumulate(rows[:-1, END]),
        np.add,
        "joined rows to the ones that they overlap, and added their amounts",
    )
    room = np.minimum(rows[:, START] + SHORTEST_S, np.append(rows[1:, START], np.inf))
    rows[:, END] = np.where(rows[:, END] > rows[:, START], rows[:, END], room)
    return rows
