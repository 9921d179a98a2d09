"""The store's tables: the record type and row limit of each, and how rows are checked."""

import math
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date
from functools import cached_property
from typing import Any

from pydantic import TypeAdapter

from controller.control.commands.audit import AuditEntry
from controller.control.history.savings import Day
from controller.habits.history import Announcement, Charge, Session, Trip, Uptime
from controller.habits.surplus import PAST_QUARTERS, HouseQuarter
from controller.local_time import DAY_QUARTERS

LATEST = 7_258_118_400  # the year 2200
LARGEST = 1e12  # of any figure, in any unit or currency


@dataclass(frozen=True, slots=True)
class Slot:
    start: float
    end: float
    per_kwh: float


@dataclass(frozen=True, slots=True)
class State:
    key: str
    value: str


@dataclass(frozen=True)
class StoreTable:
    """Rows are capped by number, not by age, so that a wrong clock cannot wipe them."""

    name: str
    record: type[Any]
    key: str
    max_rows: int

    @property
    def field(self) -> str:
        """Its name in `History`. The stored names are older, and cannot change."""
        return {"stays": "sessions", "watches": "uptimes"}.get(self.name, self.name)

    @cached_property
    def columns(self) -> list[str]:
        return [field.name for field in fields(self.record)]

    def select(self, clause: str = "", extra: str = "") -> str:
        # A quoted name alone would be taken for a string if damage had renamed the column.
        columns = ", ".join(f'{self.name}."{column}"' for column in self.columns)
        return f"SELECT {columns}{extra} FROM {self.name} {clause or f'ORDER BY {self.key}'}"

    def parse(self, row: Sequence[Any]) -> Any:
        """Raises ValueError for a row that this program cannot have written."""
        record = self._adapter.validate_python(dict(zip(self.columns, row, strict=True)))
        if problem := self.problem_with(record):
            raise ValueError(f"one of the {self.name} {problem}")
        return record

    def problem_with(self, record: Any) -> str | None:
        for column in self.columns:
            value = getattr(record, column)
            if isinstance(value, float) and not math.fabs(value) < LARGEST:
                return f"has an impossible {column}"
        if isinstance(record, Day):
            return None if _is_date(record.date) else "has no date of the form YYYY-MM-DD"
        if isinstance(record, State):
            return None
        start, end = (
            (record.time,) * 2 if isinstance(record, AuditEntry) else (record.start, record.end)
        )
        return None if 0 <= start <= end < LATEST else "has impossible times"

    def read(self, db: sqlite3.Connection, clause: str = "") -> list[Any]:
        return [self.parse(row) for row in db.execute(self.select(clause))]

    def write(self, db: sqlite3.Connection, records: Sequence[Any]) -> None:
        """Skips invalid records, which would be taken for damage when read back."""
        rows = [
            [_storable(getattr(record, column)) for column in self.columns]
            for record in records
            if not self.problem_with(record)
        ]
        if rows:
            marks = ", ".join("?" * len(self.columns))
            db.executemany(f"INSERT OR REPLACE INTO {self.name} VALUES ({marks})", rows)
            self.trim(db, self.max_rows)

    def trim(self, db: sqlite3.Connection, keep: int, where: str = "1") -> None:
        name, key = self.name, self.key
        newest_to_go = f"SELECT {key} FROM {name} WHERE {where} ORDER BY 1 DESC LIMIT 1 OFFSET ?"
        db.execute(f"DELETE FROM {name} WHERE {where} AND {key} <= ({newest_to_go})", [keep])

    @cached_property
    def _adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.record)


def _is_date(text: str) -> bool:
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _storable(value: Any) -> Any:
    """JSON can carry half a surrogate pair, which SQLite refuses."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


STATE = StoreTable("state", State, "rowid", 100)
PRICES = StoreTable("prices", Slot, "start", 12_000)
DAYS = StoreTable("days", Day, "date", 3_660)
AUDIT = StoreTable("audit", AuditEntry, "rowid", 10_000)
HOUSE = StoreTable("house", HouseQuarter, "start", PAST_QUARTERS + DAY_QUARTERS)
HISTORY = (
    StoreTable("trips", Trip, "start", 10_000),
    StoreTable("stays", Session, "start", 5_000),
    StoreTable("watches", Uptime, "start", 10_000),
    StoreTable("charges", Charge, "start", 3_000),
    StoreTable("announcements", Announcement, "start", 1_000),
)
TABLES = (STATE, PRICES, DAYS, AUDIT, HOUSE, *HISTORY)
