"""Columns of text that remember where each cell stood, so that an error can point at it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

from controller.errors import InputError
from controller.files.text import listed
from hw.text import quoted

MAX_ROWS = 500_000
MAX_COLUMNS = 200
MAX_CELLS = 10_000_000
MAX_CELL_LENGTH = 200  # of a heading, a time or a number
MAX_WORDS_LENGTH = 2000
BLANKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "n/a", "#n/a", "n/e", "na", "null", "none", "unknown"}
)


def tidy(text: str) -> str:
    """In lower case, with full-width letters and special spaces made plain."""
    return unicodedata.normalize("NFKC", text[:MAX_CELL_LENGTH]).lower().strip()


def key_of(heading: str) -> str:
    """Plug-In (UTC), plug_in and plugIn all give plugin."""
    name = re.split(r"[(\[]", tidy(heading))[0] or tidy(heading)
    return re.sub(r"[\W_]", "", name)


def words_in(text: str) -> list[str]:
    """The words and money signs of a heading or a unit, also in camelCase. K Wh is one word."""
    parted = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text[:MAX_WORDS_LENGTH])
    plain = " ".join(map(tidy, parted.split()))
    return re.findall(
        r"[^\W\d_]+|[€£$¢]", re.sub(r"(?<![a-z])([km])[ _.-]?w[ _.-]?h", r"\1wh", plain)
    )


def check_shape(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"larger than the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS} columns "
            f"and {MAX_CELLS:,} cells"
        )


@dataclass(frozen=True)
class Column:
    heading: str
    cells: Sequence[str]
    places: Sequence[int]
    place_name: str = "line"
    separator: str = ","

    @cached_property
    def key(self) -> str:
        return key_of(self.heading)

    @property
    def sample(self) -> str:
        """The first cell that holds something."""
        return next((cell for cell in self.cells if tidy(cell) not in BLANKS), "")

    def place(self, row: int) -> str:
        return f"{self.place_name} {self.places[row]}"

    def error(self, row: int, problem: str) -> InputError:
        cell = quoted(self.cells[row])
        return InputError(f"{self.place(row)}: {cell} under {quoted(self.heading)} {problem}")

    def holding(self, cells: Iterable[str]) -> "Column":
        return replace(self, cells=list(cells))


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]

    def matching(self, pattern: str) -> list[Column]:
        return [column for column in self.columns if re.fullmatch(pattern, column.key)]

    def find(self, *patterns: str) -> Column | None:
        """The first column whose key matches; an earlier pattern wins."""
        for pattern in patterns:
            if found := self.matching(pattern):
                first = found[0]
                if any(c.heading == first.heading and c.cells != first.cells for c in found[1:]):
                    raise InputError(f"two columns are named {quoted(first.heading)}; rename one")
                return first
        return None

    def require(self, name: str, *patterns: str) -> Column:
        if column := self.find(*patterns):
            return column
        raise self.lacks(name)

    def lacks(self, name: str) -> InputError:
        headings = listed(column.heading for column in self.columns if column.heading)
        return InputError(f"there is no {name} among {headings}")

    def where(self, keep: Sequence[bool]) -> "Table":
        places = list(compress(self.columns[0].places, keep))
        return Table(
            [replace(c, cells=list(compress(c.cells, keep)), places=places) for c in self.columns]
        )
