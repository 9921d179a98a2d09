"""Reads a column of numbers, with either decimal mark, thousands marks, and units in the cells."""

import math
import re
from collections.abc import Callable
from functools import cache

from controller.files.table import BLANKS, MAX_CELL_LENGTH, Column, tidy

AMOUNT = re.compile(r"([-+]?)([^\d.,+-]*)([-+]?)([.,]?\d[\d.,' ]*(?:e[-+]?\d+)?)(\D*)")
PLAIN = re.compile(r"-?\d{1,20}(\.\d{1,20})?")
EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a little over one, or over a thousand
GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
OTHER_MARK = {".": ",", ",": "."}


def read_numbers(column: Column, factor: Callable[[str], float | None]) -> list[float | None]:
    """None for a blank cell.

    `factor` is given the unit written in a cell, mostly "", and returns what to multiply the
    number by, or None if that is no unit for this column.
    """
    if column.separator != ";" and all(map(PLAIN.fullmatch, column.cells)):  # years of rows, fast
        usual = factor("") or 1
        return [_scaled(float(cell), usual) for cell in column.cells]
    parts = [_split(column, row) for row in range(len(column.cells))]
    numbers = [digits for _, digits, _ in filter(None, parts)]
    factor = cache(factor)

    @cache
    def meaning(mark: str) -> str | None:
        return _meaning(mark, numbers, column.separator)

    values: list[float | None] = []
    for row, part in enumerate(parts):
        if part is None:
            values.append(None)
            continue
        sign, digits, unit = part
        if either := EITHER.fullmatch(digits):
            digits = _settled(column, row, digits, meaning(either[1]))
        value, scale = _value(digits), factor(unit)
        if value is None or scale is None:
            raise column.error(row, "is not a number; correct it or leave it empty")
        values.append(_scaled(sign * value, scale))
    return values


def _scaled(value: float, factor: float) -> float:
    return round(value * factor, 12) + 0.0  # without the noise of the product, and never -0


def _split(column: Column, row: int) -> tuple[int, str, str] | None:
    """The sign, the digits with their marks, and the unit."""
    cell = column.cells[row]
    text = tidy(cell).translate(SIGNS)
    if text in BLANKS:
        return None
    if negative := re.fullmatch(r"\((.+)\)|(.*\d)-", text):  # as in accounts
        text = f"-{negative[1] or negative[2]}"
    match = AMOUNT.fullmatch(text)
    if not match or (match[1] and match[3]) or len(cell) > MAX_CELL_LENGTH:
        raise column.error(row, "is not a finite number; correct it or leave it empty")
    sign = -1 if "-" in (match[1], match[3]) else 1
    return sign, match[4].strip(), f"{match[2]} {match[5]}".strip()


def _meaning(mark: str, numbers: list[str], separator: str) -> str | None:
    """What stands for the mark of 1,234 or 1.234 in this column: "." or "". None if unclear."""
    clear = [digits for digits in numbers if not EITHER.fullmatch(digits)]
    if any(re.search(rf"\{mark}\d+$", digits) and digits.count(mark) == 1 for digits in clear):
        return "."
    if any(mark in digits for digits in clear):
        return ""
    if any(OTHER_MARK[mark] in digits for digits in numbers):
        return None
    has_whole_numbers = any(digits.strip("0") for digits in clear)
    if separator == ";":  # the separator of those who write a decimal comma
        return None if has_whole_numbers else "."
    return "." if mark == "." else None


def _settled(column: Column, row: int, digits: str, mark: str | None) -> str:
    whole, rest = digits[:-4], digits[-3:]
    if mark is None:
        raise column.error(
            row, f"may be {whole}{rest} or {whole}.{rest}0; write it in one of those ways"
        )
    return f"{whole}.{rest}0" if mark else whole + rest


def _value(digits: str) -> float | None:
    if grouped := GROUPED.fullmatch(digits):
        digits = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
