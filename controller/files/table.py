"""Columns of text that remember where each cell stood, so that a message can point at it."""

import re
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, islice

from controller.errors import InputError
from controller.files.cells import Cells
from controller.files.problems import Problems
from controller.files.text import listed
from controller.files.words import MAX_CELL_LENGTH, key_of, tidy
from hw.text import quoted

MAX_ROWS = 500_000
MAX_COLUMNS = 200
MAX_CELLS = 10_000_000
MAX_DISTINCT = 1000  # names in a column of areas, units or the like
KEPT_LENGTH = MAX_CELL_LENGTH + 1  # enough of a cell to see that it is too long
SAMPLES = 15
BLANKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "n/a", "#n/a", "n/e", "na", "null", "\\n", "none"}
    | {"unknown", "unavailable"}
)


def check_shape(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"larger than the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS} columns "
            f"and {MAX_CELLS:,} cells"
        )


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    cells: Cells
    places: Sequence[int]
    problems: Problems = field(default_factory=Problems)  # shared by the columns of a table
    separator: str = ","

    @cached_property
    def key(self) -> str:
        return key_of(self.heading)

    @cached_property
    def samples(self) -> list[str]:
        """The first few cells that hold something."""
        return list(islice((c for c in self.cells if c and tidy(c) not in BLANKS), SAMPLES))

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Judges what a column holds, without being misled by a bad row."""
        passed = sum(bool(test(cell)) for cell in self.samples)
        return passed > 0 and 2 * passed >= len(self.samples)

    def distinct(self) -> list[str]:
        """The different cells that hold something, up to MAX_DISTINCT of them."""
        found: dict[str, None] = {}
        for cell in self.cells:
            found[cell] = None
            if len(found) == MAX_DISTINCT:
                break
        return [cell for cell in found if tidy(cell) not in BLANKS]

    def error(self, row: int, problem: str) -> InputError:
        """For a problem that stops the whole table from being read."""
        place = f"{self.problems.place_name} {self.places[row]}"
        return InputError(f"{place}: {self._described(row, problem)}")

    def reject(self, row: int, problem: str) -> None:
        """For a problem of this row alone, which is then left out."""
        reason = f"{self.heading} {problem}"
        self.problems.reject(self.places[row], reason, lambda: self._described(row, problem))

    def _described(self, row: int, problem: str) -> str:
        return f"{quoted(self.cells[row])} under {quoted(self.heading)} {problem}"

    def holding(self, cells: Iterable[str]) -> "Column":
        return replace(self, cells=Cells(cells))


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]

    @property
    def problems(self) -> Problems:
        return self.columns[0].problems

    def matching(self, pattern: str) -> list[Column]:
        return [column for column in self.columns if re.fullmatch(pattern, column.key)]

    def find(self, *patterns: str) -> Column | None:
        """The first column whose key matches; an earlier pattern wins."""
        return next((first_of(found) for found in map(self.matching, patterns) if found), None)

    def require(self, name: str, *patterns: str) -> Column:
        if column := self.find(*patterns):
            return column
        raise self.lacks(name)

    def lacks(self, name: str) -> InputError:
        headings = listed(column.heading for column in self.columns if column.heading)
        return InputError(f"there is no {name} among {headings}")

    def where(self, keep: Sequence[bool]) -> "Table":
        if all(keep):
            return self
        places = array("I", compress(self.columns[0].places, keep))
        return Table(
            [replace(c, cells=Cells(compress(c.cells, keep)), places=places) for c in self.columns]
        )


def first_of(columns: Sequence[Column]) -> Column:
    first = columns[0]
    if any(other.heading == first.heading and other.cells != first.cells for other in columns[1:]):
        raise InputError(f"two columns are named {quoted(first.heading)}; rename one")
    return first
