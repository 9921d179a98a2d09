"""Reads a column of numbers, with either decimal mark, thousands marks, and units in the cells."""

import math
import re
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from controller.arrays import Floats
from controller.files.table import BLANKS, Column
from controller.files.words import MAX_CELL_LENGTH, tidy

AMOUNT = re.compile(r"([-+]?)([^\d.,+-]*)([-+]?)([.,]?\d[\d.,' ]*(?:e[-+]?\d+)?)(\D*)")
PLAIN = re.compile(r"-?\d{1,20}(\.\d{1,20})?")
EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a little over one, or over a thousand
GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
OTHER_MARK = {".": ",", ",": "."}


def read_numbers(column: Column, factor: Callable[[str], float | None]) -> Floats:
    """NaN for a blank cell, and for one that is no number, whose row is rejected.

    `factor` is given the unit written in a cell, mostly "", and returns what to multiply the
    number by, or None if that is no unit for this column.
    """
    if column.separator != ";" and all(map(PLAIN.fullmatch, column.cells)):  # years of rows, fast
        usual = (len(column.cells) and factor("")) or 1
        return np.fromiter((_scaled(float(cell), usual) for cell in column.cells), float)
    factor = lru_cache(maxsize=64)(factor)

    @cache
    def meaning(mark: str) -> str | None:
        return _meaning(mark, column)

    values = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.cells):
        if tidy(cell) in BLANKS:
            continue
        if (parts := _split(cell)) is None:
            column.reject(row, "is not a finite number; correct it or leave it empty")
            continue
        sign, digits, unit = parts
        if either := EITHER.fullmatch(digits):
            digits = _settled(column, row, digits, meaning(either[1]))
        value, scale = _value(digits), factor(unit)
        if value is None or scale is None:
            column.reject(row, "is not a number; correct it or leave it empty")
        else:
            values[row] = _scaled(sign * value, scale)
    return values


def read_number(text: str, thousands_mark: str) -> float | None:
    """One number, without its unit. 1,234 or 1.234 is over a thousand if that is its mark."""
    if (parts := _split(text)) is None:
        return None
    sign, digits, _ = parts
    if (either := EITHER.fullmatch(digits)) and either[1] != thousands_mark:
        digits += "0"
    value = _value(digits)
    return None if value is None else sign * value


def unit_of(cell: str) -> str | None:
    """What is written beside the number, mostly "". None if the cell holds no number."""
    parts = _split(cell)
    return parts[2] if parts and _value(parts[1]) is not None else None


def holds_numbers(column: Column) -> bool:
    return column.mostly(lambda cell: unit_of(cell) is not None)


def _scaled(value: float, factor: float) -> float:
    return round(value * factor, 12) + 0.0  # without the noise of the product, and never -0


def _split(cell: str) -> tuple[int, str, str] | None:
    """The sign, the digits with their marks, and the unit."""
    text = tidy(cell).translate(SIGNS).removeprefix("~")  # as some car apps write estimates
    if negative := re.fullmatch(r"\((.+)\)|(.*\d)-", text):  # as in accounts
        text = f"-{negative[1] or negative[2]}"
    match = AMOUNT.fullmatch(text)
    if not match or (match[1] and match[3]) or len(cell) > MAX_CELL_LENGTH:
        return None
    sign = -1 if "-" in (match[1], match[3]) else 1
    return sign, match[4].strip(), f"{match[2]} {match[5]}".strip()


def _meaning(mark: str, column: Column) -> str | None:
    """What stands for the mark of 1,234 or 1.234 in this column: "." or "". None if unclear."""
    groups_thousands = has_other_mark = has_whole_numbers = False
    for _, digits, _ in filter(None, map(_split, column.cells)):
        has_other_mark |= OTHER_MARK[mark] in digits
        if EITHER.fullmatch(digits) or _value(digits) is None:
            continue
        if re.search(rf"\{mark}\d+$", digits) and digits.count(mark) == 1:
            return "."
        groups_thousands |= mark in digits
        has_whole_numbers |= bool(digits.strip("0"))
    if groups_thousands:
        return ""
    if has_other_mark:
        return None
    if column.separator == ";":  # the separator of those who write a decimal comma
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
