"""Exports, imports and erases the driver's history."""

import contextlib
import os
import sqlite3
from bisect import bisect_left, insort
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field, ValidationError, field_serializer

from controller.control.history.savings import Day
from controller.errors import InputError
from controller.files.json_input import parse_json
from controller.files.text import naming, read_text
from controller.habits.history import Announcement, Charge, History, Session, Trip, Uptime
from controller.habits.surplus import HouseQuarter
from controller.service.store.lock import exclusive
from controller.service.store.read_only import connect_to_read
from controller.service.store.repair import damaged_copies, open_or_repair
from controller.service.store.schema import FILE_NAME
from controller.service.store.serialization import read_history
from controller.service.store.tables import DAYS, HISTORY, HOUSE, StoreTable
from hw.device_memory import FILE_PATTERN
from hw.settings import Section, explain
from hw.text import MIB

FORMAT: Literal["chargetide-history"] = "chargetide-history"
MAX_EXPORT_BYTES = 20 * MIB
NEWER_DAY_KEYS = ("solar_kwh", "discharged_kwh")


class HistoryExport(Section):
    """Instants are seconds since the epoch."""

    model_config = ConfigDict(serialize_by_alias=True)

    format: Literal["chargetide-history"]
    version: Literal[1, 2]  # 2 adds the announcements, the house and NEWER_DAY_KEYS
    trips: list[Trip]
    sessions: list[Session] = Field(alias="stays")
    uptimes: list[Uptime] = Field(alias="watches")
    charges: list[Charge]
    days: list[Day]
    announcements: list[Announcement] = Field(default_factory=list, exclude_if=lambda all: not all)
    house: list[HouseQuarter] = Field(default_factory=list, exclude_if=lambda all: not all)

    @field_serializer("days")
    def _days_of_the_version(self, days: list[Day]) -> list[dict[str, Any]]:
        keys = [key for key in DAYS.columns if self.version > 1 or key not in NEWER_DAY_KEYS]
        return [{key: getattr(day, key) for key in keys} for day in days]


def export_history(state_dir: Path) -> HistoryExport:
    with contextlib.closing(connect_to_read(state_dir)) as db:
        history = read_history(db)
        records = {table.name: getattr(history, table.field) for table in HISTORY}
        days, house = DAYS.read(db), HOUSE.read(db)
        # The older version where it holds everything, so that an older release can import it.
        newer_days = any(getattr(day, key) for day in days for key in NEWER_DAY_KEYS)
        version: Literal[1, 2] = 2 if history.announcements or house or newer_days else 1
        return HistoryExport(format=FORMAT, version=version, days=days, house=house, **records)


def import_history(state_dir: Path, file: Path) -> dict[str, int]:
    """Returns how many records of each kind were new."""
    text = read_text(file, MAX_EXPORT_BYTES)
    with naming(file):
        export = _parse(text)
        _validate(export, (*HISTORY, HOUSE, DAYS))
    with _changing(state_dir) as db:
        added = _add(db, export, (*HISTORY, HOUSE))
        known = {day.date for day in DAYS.read(db)}
        days = {day.date: day for day in export.days if day.date not in known}
        DAYS.write(db, list(days.values()))
    for optional in ("announcements", "house"):
        if not getattr(export, optional):
            del added[optional]
    return added | {"days": len(days)}


def seed_history(state_dir: Path, history: History) -> None:
    _validate(history, HISTORY)
    with _changing(state_dir) as db:
        _add(db, history, HISTORY)


def erase_history(state_dir: Path) -> None:
    """Erase all that tells where the car was: also the habits, damaged copies and device files."""
    with _changing(state_dir) as db:
        db.executescript("PRAGMA secure_delete = ON; PRAGMA journal_mode = TRUNCATE")
        for table in (*HISTORY, HOUSE, DAYS):
            db.execute(f"DELETE FROM {table.name}")
        db.execute("DELETE FROM state WHERE key IN ('habits', 'model', 'snapshot')")
        db.execute("DELETE FROM audit WHERE source = 'driver'")
        db.commit()
        db.execute("VACUUM")
        half_written = state_dir.glob("*.new")
        for file in (
            *damaged_copies(state_dir),
            *half_written,
            *state_dir.glob(FILE_PATTERN.format("*")),
        ):
            file.unlink()


def _parse(text: str) -> HistoryExport:
    document = parse_json(text) if FORMAT in text else None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            "this is not a file that `history export` wrote; "
            "for a trip or plug log use `chargetide fit --seed`"
        )
    version = document.get("version")
    if isinstance(version, int) and version > 2:
        raise InputError(f"this is version {version}, from a newer chargetide; upgrade first")
    try:
        return HistoryExport.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error, HistoryExport)) from None


def _validate(records: HistoryExport | History, tables: tuple[StoreTable, ...]) -> None:
    for table in tables:
        for number, record in enumerate(getattr(records, table.field), 1):
            if problem := table.problem_with(record):
                raise InputError(f"entry {number} of the {table.name} {problem}")


@contextlib.contextmanager
def _changing(state_dir: Path) -> Iterator[sqlite3.Connection]:
    try:
        with exclusive(state_dir):
            db, _ = open_or_repair(state_dir / FILE_NAME)
            with contextlib.closing(db), db:
                _chown_to_folder_owner(state_dir)
                yield db
    except sqlite3.Error as error:
        raise InputError(f"cannot change the store in {state_dir}: {error}") from None


def _chown_to_folder_owner(state_dir: Path) -> None:
    """A store that is made under sudo must stay writable for the service."""
    if os.geteuid() == 0:
        folder = state_dir.stat()
        for file in state_dir.glob(f"{FILE_NAME}*"):
            os.chown(file, folder.st_uid, folder.st_gid, follow_symlinks=False)


def _add(
    db: sqlite3.Connection, records: HistoryExport | History, tables: tuple[StoreTable, ...]
) -> dict[str, int]:
    """Adds the records, skipping any that overlaps one already stored."""
    added = {}
    for table in tables:
        stored, new = table.read(db), []
        covered = _covers if table.record is Uptime else _overlaps
        for record in sorted(getattr(records, table.field), key=_start):
            if not covered(stored, record):
                insort(stored, record, key=_start)
                new.append(record)
        table.write(db, new)
        added[table.name] = len(new)
    return added


def _start(record: Any) -> float:
    return float(record.start)


def _overlaps(stored: list[Any], record: Any) -> bool:
    before = bisect_left(stored, record.end, key=_start)
    same_start = before < len(stored) and stored[before].start == record.start
    return same_start or (before > 0 and stored[before - 1].end > record.start)


def _covers(stored: list[Uptime], uptime: Uptime) -> bool:
    """Uptimes may overlap, as they are merged when read; only one that adds nothing is skipped."""
    after = bisect_left(stored, uptime.start + 1e-6, key=_start)
    return after > 0 and stored[after - 1].end >= uptime.end
