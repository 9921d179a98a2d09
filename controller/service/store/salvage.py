"""Sets a damaged store aside, and builds a new one from the rows that can still be read."""

import contextlib
import itertools
import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from controller.prices.series import PriceSeries
from controller.service.store.contents import check_state
from controller.service.store.schema import PRICES, STATE, TABLES, Table, connect

DAMAGED = "damaged-"
HEADER_BYTES = 100


def salvage(path: Path) -> Path:
    """Returns where the damaged file now is. A power cut at any point leaves it whole."""
    kept = next(
        candidate
        for number in itertools.count(1)
        if not (candidate := path.with_name(f"{DAMAGED}{number}.db")).exists()
    )
    fresh, patched = path.with_suffix(".new"), path.with_suffix(".patched")
    try:
        _remove(fresh)
        with contextlib.closing(connect(fresh)) as db:
            # A sound header in place of the file's own gets past damage to the first bytes.
            shutil.copyfile(path, patched)
            with patched.open("r+b") as file:
                file.write(_without_length(fresh.read_bytes()[:HEADER_BYTES]))
            with contextlib.closing(sqlite3.connect(patched)) as damaged, db:
                for table in TABLES:
                    table.write(db, _records(damaged, table))
        os.link(path, kept)
        _journal(path).unlink(missing_ok=True)
        fresh.replace(path)
    finally:
        _remove(fresh)
        _remove(patched)
    return kept


def _without_length(header: bytes) -> bytes:
    """With no page count in the header, SQLite goes by the size of the file."""
    return header[:28] + bytes(4) + header[32:]


def _records(damaged: sqlite3.Connection, table: Table) -> list[Any]:
    """Read from each end, as far as the damage."""
    rows = dict.fromkeys(_rows(damaged, table, "ASC"))
    rows |= dict.fromkeys(reversed(list(_rows(damaged, table, "DESC"))))
    records: list[Any] = []
    for row in rows:
        with contextlib.suppress(ValueError):
            record = table.parse(row)
            if table is STATE:
                check_state(record)
            elif table is PRICES:
                PriceSeries.of([*((r.start, r.end, r.per_kwh) for r in records[-1:]), row])
            records.append(record)
    return records


def _rows(damaged: sqlite3.Connection, table: Table, direction: str) -> Iterator[tuple[Any, ...]]:
    with contextlib.suppress(sqlite3.Error, UnicodeError):
        damaged.execute("PRAGMA writable_schema = ON")  # reads on past a broken table definition
        yield from damaged.execute(table.select(f"ORDER BY {table.key} {direction}"))


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    _journal(path).unlink(missing_ok=True)
