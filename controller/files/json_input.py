"""Reads JSON within limits, and turns a list of records into a table."""

import json
from collections.abc import Iterator
from typing import Any

from controller.errors import InputError
from controller.files.table import Column, Table, check_shape
from hw.text import quoted

MAX_DEPTH = 20
MAX_VALUES = 3_000_000
TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"


def parse_json(text: str) -> Any:
    if sum(map(text.count, ",[{")) > MAX_VALUES:
        raise InputError(f"larger than the limit of {MAX_VALUES:,} values")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(_explain(error)) from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError:
        raise InputError("a number has too many digits") from None
    level = [document]
    for _ in range(MAX_DEPTH):
        level = [child for parent in level for child in _containers_in(parent)]
    if level:
        raise InputError(TOO_DEEP)
    return document


def _containers_in(parent: Any) -> Iterator[Any]:
    if isinstance(parent, dict | list):
        children = parent.values() if isinstance(parent, dict) else parent
        yield from (child for child in children if isinstance(child, dict | list))


def _explain(error: json.JSONDecodeError) -> str:
    rest = error.doc[error.pos :].strip()
    if not rest or error.msg.startswith("Unterminated"):
        fix = "it is cut short"
    elif rest.startswith(("'", "datetime", "None", "True", "False")):
        fix = "this is Python's notation; in a Home Assistant template add | to_json"
    elif rest.startswith(("/", "#")):
        fix = "remove the comment"
    elif rest[0] in ",]}":
        fix = "remove the comma before the bracket, or add the missing value"
    else:
        fix = error.msg.lower()
    return (
        f"line {error.lineno}, column {error.colno}: not valid JSON at {quoted(rest[:20])}: {fix}"
    )


def table_of(records: list[Any]) -> Table:
    """A column for each key. The keys of an inner object become "outer inner"."""
    check_shape(len(records), 1)
    rows = []
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(
                f"entry {number}: {quoted(json.dumps(record))} is not an object "
                "with a start and a price"
            )
        rows.append(dict(_flattened(record)))
    headings = dict.fromkeys(heading for row in rows for heading in row)
    if not headings:
        raise InputError("its entries are empty")
    check_shape(len(rows), len(headings))
    places = range(1, len(rows) + 1)
    return Table(
        [Column(name, [row.get(name, "") for row in rows], places, "entry") for name in headings]
    )


def _flattened(record: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from ((f"{key} {inner}", _cell(each)) for inner, each in value.items())
        else:
            yield key, _cell(value)


def _cell(value: Any) -> str:
    return "" if value is None else str(value).strip()
