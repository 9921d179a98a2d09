"""Reads the store while a daemon is running, or from a read-only disk."""

import logging
import sqlite3
from contextlib import closing
from pathlib import Path

from controller.errors import InputError
from controller.service.store.repair import STORE_ERRORS
from controller.service.store.salvage import salvaged
from controller.service.store.schema import FILE_NAME, NewerFormatError, format_of, migrate
from controller.service.store.serialization import check

log = logging.getLogger(__name__)


def connect_to_read(state_dir: Path) -> sqlite3.Connection:
    """A checked copy in memory, in the current format, so that the daemon can go on writing."""
    path = state_dir / FILE_NAME
    try:
        path.open("rb").close()
        try:
            return _copy_of(path)
        except NewerFormatError:
            raise
        except STORE_ERRORS as error:
            log.warning("%s cannot be read whole, so parts may be missing: %.80s", path, error)
            return salvaged(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"there is no store in {state_dir} yet") from None
    except PermissionError:
        raise InputError(f"{state_dir} belongs to another user; try with sudo") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _copy_of(path: Path) -> sqlite3.Connection:
    copy = sqlite3.connect(":memory:")
    try:
        # Not read-only: after a power cut, a half-made change must be rolled back first.
        with closing(sqlite3.connect(path)) as db:
            db.execute("BEGIN")
            version = format_of(db, path)
            db.backup(copy)
        migrate(copy, version)
        check(copy)
    except BaseException:
        copy.close()
        raise
    return copy
