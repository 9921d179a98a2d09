"""Gathers, in memory, the rows that can still be read from a damaged store."""

import contextlib
import sqlite3
from collections.abc import Iterator
from typing import Any

import numpy as np

from controller.service.store import schema
from controller.service.store.serialization import check_state
from controller.service.store.tables import DAYS, LATEST, PRICES, STATE, TABLES, StoreTable

HEADER_BYTES = 100
PAGE_BYTES = 4096
PROBES = 500
UNREADABLE = (sqlite3.Error, ValueError, MemoryError)  # a corrupted length can be huge

Rows = dict[Any, tuple[Any, ...]]  # by key


def salvaged(damaged: bytes) -> sqlite3.Connection:
    """An in-memory store in the current format, with every row that could be read."""
    version = int.from_bytes(damaged[60:64])
    if not 1 <= version <= len(schema.MIGRATIONS):
        version = len(schema.MIGRATIONS)
    fresh = sqlite3.connect(":memory:", check_same_thread=False)
    schema.migrate(fresh, 0, version)
    first_page = fresh.serialize()[:PAGE_BYTES]
    schema.migrate(fresh, version)

    missing = list(TABLES)
    # Try a fresh header, which bypasses damage to the first bytes. Then try a fresh first page,
    # which bypasses damage to the list of tables: every store of one format starts its tables on
    # the same pages.
    for patch in (first_page[:HEADER_BYTES], first_page):
        with contextlib.closing(_opened(patch, damaged, version)) as db, fresh:
            for table in missing.copy():
                if records := _records(db, table):
                    table.write(fresh, records)
                    missing.remove(table)
    return fresh


def _opened(patch: bytes, damaged: bytes, version: int) -> sqlite3.Connection:
    # With no page count in the header, SQLite goes by the size of the file.
    data = patch[:28] + bytes(4) + patch[32:] + damaged[len(patch) :]
    db = sqlite3.connect(":memory:")
    db.text_factory = lambda text: text.decode(errors="replace")  # or one bad byte ends a scan
    with contextlib.suppress(*UNREADABLE):
        db.deserialize(data + bytes(-len(data) % PAGE_BYTES))
        db.execute("PRAGMA writable_schema = ON")  # reads on past a broken table definition
        schema.migrate(db, version)
    return db


def _records(db: sqlite3.Connection, table: StoreTable) -> list[Any]:
    records: list[Any] = []
    for key, row in sorted(_rows(db, table).items()):
        with contextlib.suppress(ValueError):
            record = table.parse(row)
            if table is STATE:
                check_state(record)
            if table is not PRICES or (records[-1].end if records else 0) <= key < record.end:
                records.append(record)
    return records


def _rows(db: sqlite3.Connection, table: StoreTable) -> Rows:
    """Read from each end as far as the damage, then from many places in between."""
    key = table.key
    rows: Rows = {}
    for order in ("ASC", "DESC"):
        rows |= dict(_scan(db, table, f"ORDER BY {key} {order}", rows))
    plausible = [] if table is DAYS else [found for found in rows if 0 < found < LATEST]
    if not plausible:
        return rows
    for probe in np.linspace(min(plausible), max(plausible), PROBES).tolist():
        for side, order in ((">=", "ASC"), ("<", "DESC")):
            rows |= dict(
                _scan(db, table, f"WHERE {key} {side} {probe} ORDER BY {key} {order}", rows)
            )
    return rows


def _scan(
    db: sqlite3.Connection, table: StoreTable, clause: str, known: Rows
) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Yields rows until it meets damage, or a row that is already known."""
    query = table.select(f"{clause} LIMIT {2 * table.max_rows}", extra=f", {table.key}")
    with contextlib.suppress(*UNREADABLE):
        for *row, key in db.execute(query):
            if key in known:
                return
            if isinstance(key, str if table is DAYS else int | float):
                yield key, tuple(row)
