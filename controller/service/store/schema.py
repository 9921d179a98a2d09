"""The store's format, and the migrations from older formats."""

import sqlite3
from pathlib import Path

from controller.errors import InputError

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
    """
    CREATE TABLE announcements (
        start REAL PRIMARY KEY, "end" REAL, km REAL, told REAL
    ) WITHOUT ROWID;
    CREATE TABLE house (
        start REAL PRIMARY KEY, "end" REAL, surplus_kw REAL, forecast_kw REAL
    ) WITHOUT ROWID;
    ALTER TABLE days ADD COLUMN solar_kwh REAL DEFAULT 0;
    ALTER TABLE days ADD COLUMN discharged_kwh REAL DEFAULT 0;
    """,
)


class NewerFormatError(InputError):
    pass


def format_of(db: sqlite3.Connection, path: Path | str) -> int:
    version = int(db.execute("PRAGMA user_version").fetchone()[0])
    if version > len(MIGRATIONS):
        raise NewerFormatError(
            f"{path} has format {version}, from a newer chargetide; this one reads up to "
            f"{len(MIGRATIONS)}. It was left untouched: upgrade, or use another state_dir"
        )
    return version


def migrate(db: sqlite3.Connection, version: int, to: int | None = None) -> None:
    """Each step is one transaction, so a power cut leaves one format or the next."""
    for done, script in enumerate(MIGRATIONS[version:to], start=version + 1):
        db.executescript(f"BEGIN; {script}; PRAGMA user_version = {done}; COMMIT")


def connect(path: Path | str) -> sqlite3.Connection:
    db = sqlite3.connect(path, check_same_thread=False)
    try:
        version = format_of(db, path)
        # Not WAL, which a read-only disk cannot open. PERSIST keeps the journal's size, which saves
        # the file system's metadata writes: half of all writes to the SD card.
        db.executescript("PRAGMA journal_mode = PERSIST; PRAGMA synchronous = FULL")
        migrate(db, version)
    except BaseException:
        db.close()
        raise
    return db
