"""Prints a JSON document with a long list in it, without holding the list in memory."""

import json
from collections.abc import Iterable
from typing import Any


def print_json_rows(name: str, rows: Iterable[dict[str, Any]], **others: Any) -> None:
    """An object with `rows` under `name`, one a line, and then the `others`."""
    print(f'{{\n  "{name}": [', end="")
    encode = json.JSONEncoder(allow_nan=False).encode
    for number, row in enumerate(rows):
        print(f"{',' * (number > 0)}\n    {encode(row)}", end="")
    print("\n  ]", end="")
    for key, value in others.items():
        print(f',\n  "{key}": {encode(value)}', end="")
    print("\n}")
