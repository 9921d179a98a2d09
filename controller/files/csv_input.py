"""Finds the table in a CSV file: its separator, its header, and the rows that hold data."""

import csv
import re
from collections.abc import Iterator
from itertools import zip_longest

from controller.errors import InputError
from controller.files.table import MAX_COLUMNS, Column, Table, check_shape, key_of, tidy
from hw.text import quoted

SEPARATORS = ",;\t|"
HEADER_WITHIN_LINES = 50
MAX_LINE_LENGTH = 20_000
SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|i alt|totaa?lt?|average|avg|mean|min|max)\b\D*"
)
Row = tuple[int, list[str]]  # the line's number, and its cells


def read_table(text: str, known: str, example: str) -> Table:
    """`known` is a pattern for the keys of headings; `example` is a header to suggest."""
    check_shape(text.count("\n"), 1)
    lines = [line.rstrip(" ") + "\n" for line in text.split("\n")]
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(f"a line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
    first, separator = _find_header(lines, known, example)
    (_, headings), *rows = _rows(lines, first, separator)
    rows = [row for row in rows if _holds_data(row[1], headings)]
    while headings and not headings[-1]:
        headings.pop()
    if rows and _holds_units(rows[0][1]):
        units = zip_longest(headings, rows.pop(0)[1][: len(headings)], fillvalue="")
        headings = [f"{heading} ({unit})" if unit else heading for heading, unit in units]
    while rows and _is_footnote(rows[-1][1]):
        rows.pop()
    if not rows:
        raise InputError(f"there are no rows below the header on line {first + 1}")
    return _table(headings, rows, separator)


def _find_header(lines: list[str], known: str, example: str) -> tuple[int, str]:
    """The line and the separator that give the most known headings, and then the most cells."""
    best, found = (0, MAX_COLUMNS), None
    for index, line in enumerate(lines[:HEADER_WITHIN_LINES]):
        for separator in SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            keys = [key for key in map(key_of, cells[:MAX_COLUMNS]) if key]
            score = (sum(bool(re.fullmatch(known, key)) for key in keys), len(keys))
            if score > best and len(keys) > 1 and not any(key[:6].isdigit() for key in keys):
                best, found = score, (index, separator)
    if found:
        return found
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        raise InputError("it is empty")
    raise InputError(
        f"there is no header such as {example} in the first {HEADER_WITHIN_LINES} lines; "
        f"the text starts with {quoted(first)}"
    )


def _rows(lines: list[str], first: int, separator: str) -> Iterator[Row]:
    # Strict, or a stray quote would swallow the rows after it without a word.
    reader = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True, strict=True)
    number, cell_count = first + 1, 0
    try:
        for cells in reader:
            cell_count += len(cells)
            check_shape(cell_count // MAX_COLUMNS, MAX_COLUMNS)
            yield number, [cell.strip() for cell in cells]
            number = first + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {number}: a quote is not closed in {quoted(lines[number - 1].strip())}"
        ) from None


def _holds_data(cells: list[str], headings: list[str]) -> bool:
    """Not an empty row, a comment, a total, or the header again where two files were joined."""
    first = next(filter(None, cells), "#")
    if first[0].isdigit():
        return True
    if first[0] == "#" and not any(cell[:1].isdigit() for cell in cells[1:]):
        return False
    is_summary = SUMMARY.fullmatch(tidy(first)) and not _has_time(cells)
    return not (is_summary or cells == headings)


def _has_time(cells: list[str]) -> bool:
    return any(re.search(r"\d[-./]\d\d?[-./]\d|\d{8}", cell) for cell in cells)


def _holds_units(cells: list[str]) -> bool:
    return not any(re.search(r"\d", re.sub(r"(?i)iso.?8601|utc.\d+", "", c)) for c in cells)


def _is_footnote(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) == 1 and not re.search(r"^\d|\d:\d\d", filled[0])


def _table(headings: list[str], rows: list[Row], separator: str) -> Table:
    width = len(headings)
    check_shape(len(rows), width)
    for number, cells in rows:
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(
                    f"line {number}: {quoted(separator.join(cells))} has more cells than the "
                    f"header's {width}; write a decimal point, or put a cell that holds "
                    f"{separator!r} in quotes"
                )
            cells[:] = cells[:width] + [""] * (width - len(cells))
    places = [number for number, _ in rows]
    return Table(
        [
            Column(heading, [cells[index] for _, cells in rows], places, "line", separator)
            for index, heading in enumerate(headings)
        ]
    )
