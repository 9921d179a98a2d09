"""Exports, imports and erases the driver's history."""

import contextlib
import sqlite3
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from controller.control.records.ledger import Day
from controller.errors import InputError
from controller.files.text import read_text
from controller.habits.history import Charge, History, Stay, Trip, Watch
from controller.service.store.contents import read_history
from controller.service.store.lock import exclusive
from controller.service.store.salvage import DAMAGED
from controller.service.store.schema import DAYS, FILE_NAME, HISTORY, connect, connect_to_read
from hw.settings import Section, explain

MAX_ARCHIVE_BYTES = 20_000_000
LATEST = 7_258_118_400  # the year 2200


class Archive(Section):
    """Instants are seconds since the epoch."""

    format: Literal["chargetide-history"]
    version: Literal[1]
    trips: list[Trip]
    stays: list[Stay]
    watches: list[Watch]
    charges: list[Charge]
    days: list[Day]


def export_history(state_dir: Path) -> Archive:
    with contextlib.closing(connect_to_read(state_dir)) as db:
        records = asdict(read_history(db))
        return Archive(format="chargetide-history", version=1, days=DAYS.read(db), **records)


def import_history(state_dir: Path, file: Path) -> dict[str, int]:
    """Returns how many records of each kind were new."""
    try:
        archive = Archive.model_validate_json(read_text(file, MAX_ARCHIVE_BYTES))
    except ValidationError as error:
        problem = explain(error, Archive)
        raise InputError(f"{file} is not an export that this version reads: {problem}") from None
    with _changing(state_dir) as db:
        added = _add(db, History(archive.trips, archive.stays, archive.watches, archive.charges))
        known = {day.date for day in DAYS.read(db)}
        days = [day for day in archive.days if day.date not in known]
        DAYS.write(db, days)
    return added | {"days": len(days)}


def seed_history(state_dir: Path, history: History) -> None:
    with _changing(state_dir) as db:
        _add(db, history)


def erase_history(state_dir: Path) -> None:
    """All that tells where the car was: also what was learnt, and copies that were set aside."""
    with _changing(state_dir) as db:
        db.execute("PRAGMA secure_delete = ON")
        for table in (*HISTORY, DAYS):
            db.execute(f"DELETE FROM {table.name}")
        db.execute("DELETE FROM state WHERE key IN ('habits', 'snapshot')")
        db.execute("DELETE FROM audit WHERE source = 'driver'")
        db.commit()
        db.execute("VACUUM")
        for damaged in state_dir.glob(f"{DAMAGED}*.db"):
            damaged.unlink()


@contextlib.contextmanager
def _changing(state_dir: Path) -> Iterator[sqlite3.Connection]:
    try:
        with exclusive(state_dir), contextlib.closing(connect(state_dir / FILE_NAME)) as db, db:
            yield db
    except sqlite3.Error as error:
        raise InputError(f"cannot change the store in {state_dir}: {error}") from None


def _add(db: sqlite3.Connection, history: History) -> dict[str, int]:
    """Where a new record overlaps a stored one, the stored one stands."""
    added = {}
    for table in HISTORY:
        records, stored = getattr(history, table.name), table.read(db)
        for record in records:
            if not 0 <= record.start <= record.end < LATEST:
                raise InputError(f"one of the {table.name} has impossible times: {record}")
        covered = _covers if table.record is Watch else _overlaps
        new = [record for record in records if not covered(stored, record)]
        table.write(db, new)
        added[table.name] = len(new)
    return added


def _overlaps(stored: list[Any], record: Any) -> bool:
    before = bisect_left(stored, record.end, key=lambda old: old.start)
    same_start = before < len(stored) and stored[before].start == record.start
    return same_start or (before > 0 and stored[before - 1].end > record.start)


def _covers(stored: list[Watch], watch: Watch) -> bool:
    """Watches may overlap, as they are united when read."""
    after = bisect_left(stored, watch.start + 1e-6, key=lambda old: old.start)
    return after > 0 and stored[after - 1].end >= watch.end
