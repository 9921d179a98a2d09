"""The store's format, and how older ones are brought up to it."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from controller.control.commands.audit import Entry
from controller.control.records.ledger import Day
from controller.errors import InputError
from controller.habits.history import Charge, Stay, Trip, Watch

FILE_NAME = "chargetide.db"

# Script n turns format n into n + 1, and the format is `PRAGMA user_version`. Never edit one that
# has been released: add another, and a fixture of the new format to the tests.
MIGRATIONS = (
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE prices (start REAL PRIMARY KEY, "end" REAL, per_kwh REAL) WITHOUT ROWID;
    CREATE TABLE trips (start REAL PRIMARY KEY, "end" REAL, km REAL, kwh REAL) WITHOUT ROWID;
    CREATE TABLE stays (
        start REAL PRIMARY KEY, "end" REAL, used_kwh REAL, arrival_seen INT, departure_seen INT
    ) WITHOUT ROWID;
    CREATE TABLE watches (start REAL PRIMARY KEY, "end" REAL) WITHOUT ROWID;
    CREATE TABLE charges (
        start REAL PRIMARY KEY, "end" REAL, soc REAL, set_kw REAL, grid_kw REAL
    ) WITHOUT ROWID;
    CREATE TABLE days (
        date TEXT PRIMARY KEY, kwh REAL, cost REAL, twin_kwh REAL, twin_cost REAL, saved REAL
    ) WITHOUT ROWID;
    CREATE TABLE audit (
        time REAL, source TEXT, id TEXT, event TEXT, reason TEXT, command TEXT, digest TEXT,
        observed_s REAL, metered_s REAL, imported_kwh REAL, exported_kwh REAL, peak_kw REAL
    );
    """,
)


class NewerFormatError(InputError):
    pass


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
class Table:
    """Rows are capped by number, not by age, so that a wrong clock cannot wipe them."""

    name: str
    record: type[Any]
    key: str
    max_rows: int

    @cached_property
    def columns(self) -> list[str]:
        return [field.name for field in fields(self.record)]

    def select(self, clause: str = "") -> str:
        columns = ", ".join(f'"{column}"' for column in self.columns)
        return f"SELECT {columns} FROM {self.name} {clause or f'ORDER BY {self.key}'}"

    def parse(self, row: Sequence[Any]) -> Any:
        return self._adapter.validate_python(dict(zip(self.columns, row, strict=True)))

    def read(self, db: sqlite3.Connection, clause: str = "") -> list[Any]:
        return [self.parse(row) for row in db.execute(self.select(clause))]

    def write(self, db: sqlite3.Connection, records: Sequence[Any]) -> None:
        if not records:
            return
        rows = [[getattr(record, column) for column in self.columns] for record in records]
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


STATE = Table("state", State, "key", 100)
PRICES = Table("prices", Slot, "start", 12_000)
DAYS = Table("days", Day, "date", 3_660)
AUDIT = Table("audit", Entry, "rowid", 10_000)
HISTORY = (
    Table("trips", Trip, "start", 10_000),
    Table("stays", Stay, "start", 5_000),
    Table("watches", Watch, "start", 10_000),
    Table("charges", Charge, "start", 3_000),
)
TABLES = (STATE, PRICES, DAYS, AUDIT, *HISTORY)


def format_of(db: sqlite3.Connection, path: Path | str, migrations: Sequence[str]) -> int:
    version = int(db.execute("PRAGMA user_version").fetchone()[0])
    if version > len(migrations):
        raise NewerFormatError(
            f"{path} has format {version}, from a newer chargetide; this one reads up to "
            f"{len(migrations)}. It was left untouched: upgrade, or use another state_dir"
        )
    return version


def connect(path: Path | str, migrations: Sequence[str] = MIGRATIONS) -> sqlite3.Connection:
    db = sqlite3.connect(path, check_same_thread=False)
    try:
        version = format_of(db, path, migrations)
        # One file that a read-only disk can still open, and a commit that is on the card.
        db.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL")
        for done, script in enumerate(migrations[version:], start=version + 1):
            db.executescript(f"BEGIN; {script}; PRAGMA user_version = {done}; COMMIT")
    except BaseException:
        db.close()
        raise
    return db


def connect_to_read(state_dir: Path) -> sqlite3.Connection:
    """A copy in memory, brought up to date, so that the file is left to the daemon."""
    path = state_dir / FILE_NAME
    if not path.exists():
        raise InputError(f"there is no store in {state_dir} yet")
    copy = sqlite3.connect(":memory:")
    try:
        # Not read-only: after a power cut, a half-made change must be rolled back first.
        with closing(sqlite3.connect(path)) as db:
            version = format_of(db, path, MIGRATIONS)
            db.backup(copy)
        copy.executescript(";".join(MIGRATIONS[version:]))
    except sqlite3.Error as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return copy
