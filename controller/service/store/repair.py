"""Opens the store's file. A damaged one is kept as a copy, and replaced by what can be salvaged."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

from controller.errors import InputError
from controller.service.store.salvage import salvaged
from controller.service.store.schema import connect
from controller.service.store.serialization import check

MAX_DAMAGED_COPIES = 20
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
STORE_ERRORS = (sqlite3.Error, OSError, ValueError, MemoryError)


def open_or_repair(path: Path) -> tuple[sqlite3.Connection, str | None]:
    """Also returns a message for the driver, if the file had to be repaired."""
    try:
        return _connect_checked(path), None
    except STORE_ERRORS as error:
        if not is_damage(error):
            raise
    kept = _replace_with_salvage(path)
    return _connect_checked(path), (
        f"The store was damaged. It is kept as {kept.name}, "
        "and what could be read from it is in use."
    )


def is_damage(error: Exception) -> bool:
    """False for a full, read-only or failing disk, where the file must be left alone."""
    if isinstance(error, InputError | OSError):
        return False
    code = getattr(error, "sqlite_errorcode", None)
    return code is None or code & 0xFF in DAMAGE


def damaged_copies(state_dir: Path) -> list[Path]:
    """The damaged files that were kept, oldest first."""
    copies = (path for path in state_dir.glob("damaged-*.db") if _number(path))
    return sorted(copies, key=_number)


def _number(copy: Path) -> int:
    digits = copy.stem.removeprefix("damaged-")
    return int(digits) if digits.isdecimal() else 0


def _connect_checked(path: Path) -> sqlite3.Connection:
    db = connect(path)
    try:
        check(db)
        with path.open("rb") as file:
            if file.read(20)[18] > 2:  # SQLite would take the file as read-only for ever
                raise ValueError("the header is damaged")
    except BaseException:
        db.close()
        raise
    return db


def _replace_with_salvage(path: Path) -> Path:
    """Returns where the damaged file now is. A power cut at any point leaves it whole."""
    earlier = damaged_copies(path.parent)
    kept = path.with_name(f"damaged-{_number(earlier[-1]) + 1 if earlier else 1}.db")
    fresh = path.with_suffix(".new")
    try:
        with contextlib.closing(salvaged(path.read_bytes())) as db:
            fresh.write_bytes(db.serialize())
        _sync(fresh)
        try:
            os.link(path, kept)
        except PermissionError:  # FAT has no links
            _sync(shutil.copyfile(path, kept))
        path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
        _sync(path.parent)
        fresh.replace(path)
        _sync(path.parent)
    finally:
        fresh.unlink(missing_ok=True)
    # A failing SD card must not fill up with copies. Keep the first, which holds the most data.
    for surplus in earlier[1 : -(MAX_DAMAGED_COPIES - 2)]:
        surplus.unlink()
    return kept


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
