"""Writes CSV that a spreadsheet shows as it is, and never runs as a formula."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

# Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after one.
CELL_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")


def write_csv(stream: TextIO, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """None is an empty cell. Numbers stay numbers, also when they are given as text."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, headings))
    writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    if cell is None or isinstance(cell, int | float):
        return cell
    text = str(cell).replace("\r\n", "\n").replace("\r", "\n")
    return text if NUMBER.fullmatch(text) else CELL_START.sub(r"\1'", text)
