"""Finds the table in a CSV file: its separator, its header, and the rows that hold data."""

import csv
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, zip_longest

from controller.errors import InputError
from controller.files.cells import BLOCK, Cells
from controller.files.problems import Problems
from controller.files.table import KEPT_LENGTH, MAX_COLUMNS, Column, Table, check_shape
from controller.files.words import key_of, tidy
from hw.text import count_in, pieces, quoted

SEPARATORS = ",;\t|"
HEADER_WITHIN_LINES = 50
MAX_LINE_LENGTH = 20_000
MAX_ROW_LENGTH = 200_000  # quoted cells may hold line breaks
SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|i alt|totaa?lt?|average|avg|mean|min|max)\b\D*"
)
Row = tuple[int, list[str]]  # the line's number, and its cells


def read_table(data: bytes, is_known: Callable[[str], bool], example: str) -> Table:
    """`is_known` tells the headings that mark the header; `example` is a header to suggest."""
    check_shape(count_in(data, "\n"), 1)
    lines = _lines(data)
    opening = list(islice(lines, HEADER_WITHIN_LINES))
    first, separator = _find_header(opening, lines, is_known, example)
    all_rows = _rows(chain(opening[first:], lines), first, separator)
    _, header = next(all_rows)
    header = _without_empty_end(header)
    check_shape(1, len(header))
    rows: Iterator[Row] = (row for row in all_rows if _holds_data(row[1], header))
    headings = header
    if (top := next(rows, None)) and _holds_units(top[1]):
        units = zip_longest(header, top[1][: len(header)], fillvalue="")
        headings = [f"{heading} ({unit})" if unit else heading for heading, unit in units]
    elif top:
        rows = chain([top], rows)
    table = _table(headings, rows, separator)
    if not table.columns[0].places:
        table.problems.warnings(good_rows=0)
        raise InputError(f"there are no rows below the header on line {first + 1}")
    return table


def _lines(data: bytes) -> Iterator[str]:
    unfinished = ""
    for piece in pieces(data):
        lines = [line.rstrip(" ") for line in (unfinished + piece).split("\n")]
        if max(map(len, lines)) >= MAX_LINE_LENGTH:
            raise InputError(f"a line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
        unfinished = (unfinished + piece).rpartition("\n")[2][:MAX_LINE_LENGTH]
        yield from (line + "\n" for line in lines[:-1])
    yield unfinished.rstrip(" ") + "\n"


def _find_header(
    opening: list[str], rest: Iterable[str], is_known: Callable[[str], bool], example: str
) -> tuple[int, str]:
    """The line and the separator that give the most known headings, and then the most cells."""
    best, found = (0, MAX_COLUMNS), None
    for index, line in enumerate(opening):
        for separator in SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            named = [cell[:KEPT_LENGTH] for cell in cells[:MAX_COLUMNS] if key_of(cell)]
            if len(named) < 2 or any(key_of(cell)[:6].isdigit() for cell in named):
                continue
            if (score := (sum(map(is_known, named)), len(named))) > best:
                best, found = score, (index, separator)
    if found:
        return found
    first = next((line.strip() for line in chain(opening, rest) if line.strip()), None)
    if first is None:
        raise InputError("it is empty")
    raise InputError(
        f"there is no header such as {example} in the first {HEADER_WITHIN_LINES} lines; "
        f"the text starts with {quoted(first)}"
    )


def _rows(lines: Iterable[str], first: int, separator: str) -> Iterator[Row]:
    number, cell_count, length, opening = first + 1, 0, 0, ""

    def measured() -> Iterator[str]:
        nonlocal length, opening
        for line in lines:
            opening, length = opening if length else line, length + len(line)
            if length > MAX_ROW_LENGTH:
                raise csv.Error
            yield line

    # Strict, or a stray quote would swallow the rows after it without a word.
    reader = csv.reader(measured(), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            cell_count += len(cells)
            check_shape(cell_count // MAX_COLUMNS, MAX_COLUMNS)
            yield number, [cell.strip()[:KEPT_LENGTH] for cell in cells]
            number, length = first + reader.line_num + 1, 0
    except csv.Error:
        raise InputError(
            f"line {number}: a quote is not closed in {quoted(opening.strip())}"
        ) from None


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _holds_data(cells: list[str], headings: list[str]) -> bool:
    """Not an empty row, a comment, a total, or the header again where two files were joined."""
    first = next(filter(None, cells), "#")
    if first[0].isdigit():
        return True
    if first[0] == "#" and not any(cell[:1].isdigit() for cell in cells[1:]):
        return False
    is_summary = SUMMARY.fullmatch(tidy(first)) and not _has_time(cells)
    return not (is_summary or _without_empty_end(cells) == headings)


def _has_time(cells: list[str]) -> bool:
    return any(re.search(r"\d[-./]\d\d?[-./]\d|\d{8}", cell) for cell in cells)


def _holds_units(cells: list[str]) -> bool:
    return not any(
        re.search(r"\d", re.sub(r"(?i)iso.?8601|utc.\d+|co2|/ ?100", "", c)) for c in cells
    )


def _is_remark(cells: list[str]) -> bool:
    if len(cells) - cells.count("") != 1:
        return False
    return not re.search(r"^\d|\d:\d\d", "".join(cells))


def _table(headings: list[str], rows: Iterator[Row], separator: str) -> Table:
    problems, places, width = Problems(), array("I"), len(headings)

    def whole_rows() -> Iterator[list[str]]:
        remarks = array("I")  # footnotes, unless more rows follow
        for number, cells in rows:
            if _is_remark(cells):
                remarks.append(number)
                continue
            while remarks:
                problems.reject(remarks.pop(), "it is a remark, not a row of the table")
            if any(cells[width:]):
                _reject_wide(number, cells, width, separator, problems)
            else:
                places.append(number)
                yield cells[:width] + [""] * (width - len(cells))

    columns, rest = [Cells() for _ in headings], whole_rows()
    while block := list(islice(rest, BLOCK)):
        check_shape(len(places), width)
        for column, added in zip(columns, zip(*block, strict=True), strict=True):
            column.extend(added)
    pairs = zip(headings, columns, strict=True)
    return Table([Column(name, cells, places, problems, separator) for name, cells in pairs])


def _reject_wide(
    number: int, cells: list[str], width: int, separator: str, problems: Problems
) -> None:
    problem = (
        f"has more cells than the header's {width}; write a decimal point, "
        f"or put a cell that holds {separator!r} in quotes"
    )
    problems.reject(number, problem, lambda: f"{quoted(separator.join(cells))} {problem}")
