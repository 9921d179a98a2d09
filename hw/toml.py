"""Reads a TOML file, and says how to fix the first line that is not valid."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hw.devices import SetupError
from hw.errors import InputError
from hw.text import MIB, decode, quoted, read_bytes

LIMIT_BYTES = MIB // 4
STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""""')


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = decode(read_bytes(path, LIMIT_BYTES))
    except InputError as error:
        raise SetupError(f"{path}: {error}") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SetupError(f"{path}: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise SetupError(f"{path}: a value is nested too deeply or has too many digits") from None


def _explain(error: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    cause, _, place = error.partition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    if re.search("password|token|secret", line, re.IGNORECASE):  # messages end up in logs
        return f'line {number} is not TOML ({cause}); write key = "text", in straight quotes'
    fix = _fix(cause, line[:200])
    return f"line {number}: {quoted(line)} is not TOML ({cause})" + (f"; {fix}" if fix else "")


def _fix(cause: str, line: str) -> str | None:
    if "twice" in cause or "overwrite" in cause:
        return "it is there twice: keep one"
    if line.translate(STRAIGHT_QUOTES) != line:
        return f"use straight quotes: {line.translate(STRAIGHT_QUOTES)}"
    if odd := re.search(r"[^\S \t]|[\u200b-\u200f\u2013\u2212]", line):
        return f"it holds the character U+{ord(odd[0]):04X}: type the line again"
    if line.startswith((";", "//")):
        return "start a comment with #"
    if line.startswith("["):
        return "write a section like [battery], on a line of its own"
    if setting := re.match(r"([\w.-]+)\s*([=:])\s*([^#]*)", line):
        key, sign, value = setting[1], setting[2], setting[3].strip()
        return f"write {key} = {value}" if sign == ":" else _fix_value(key, value)
    return "write key = value, or start a comment with #"


def _fix_value(key: str, value: str) -> str | None:
    if not value:
        return "give it a value or remove the line"
    if number := re.fullmatch(r"([-+]?\d*[,.]?\d+)\s*(?:%|[A-Za-z/]*)", value):
        plain = float(number[1].replace(",", "."))
        return f"write the number alone, with a point for a decimal comma: {key} = {plain:.10g}"
    if value.lower() in ("true", "yes", "on", "false", "no", "off"):
        return f"write {key} = {str(value.lower() in ('true', 'yes', 'on')).lower()}"
    if "\\" in value:
        return "put a path with backslashes in 'single quotes'"
    if value[0] in "[{":
        return None
    return f'put text in quotes: {key} = "{value.strip(chr(34) + chr(39))}"'
