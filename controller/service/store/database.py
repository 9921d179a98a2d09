"""Loads and saves the daemon's state. Only a newer format is fatal; other errors become alerts."""

import contextlib
import sqlite3

from controller.config import Config
from controller.control.commands.active import ActiveCommands
from controller.control.history.saved_state import Changes, SavedState
from controller.habits.history import History
from controller.service.store import serialization
from controller.service.store.read_only import connect_to_read
from controller.service.store.repair import STORE_ERRORS, open_or_repair
from controller.service.store.schema import FILE_NAME, NewerFormatError

MAX_UNSAVED = 1_000  # of each kind, kept in memory while the disk refuses them


class Store:
    """Use it from one thread at a time."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.failure: str | None = None  # why changes are not reaching the disk
        self.repair: str | None = None  # what was done about a damaged file
        self._path = config.state_dir / FILE_NAME
        self._db: sqlite3.Connection | None = None
        self._unsaved = Changes()
        # Kept so that they can be written again if the file is corrupted or removed.
        self._commands: ActiveCommands | None = None

    def load(self) -> SavedState:
        try:
            saved = serialization.read_saved_state(self._open(), self.config)
        except NewerFormatError:
            raise
        except STORE_ERRORS:
            saved = self._read_without_writing()
        self.save(Changes())
        if saved.commands.items:
            self._commands = saved.commands
        return saved

    def history(self) -> History:
        try:
            return serialization.read_history(self._open())
        except STORE_ERRORS:
            self.close()
            return serialization.read_history(self._open())

    def save(self, changes: Changes) -> bool:
        """What cannot be written now is tried again with the next change."""
        self._unsaved.absorb(changes, MAX_UNSAVED)
        self._commands = changes.commands or self._commands
        for _ in range(2 if self._db else 1):  # the second try reopens the file, which repairs it
            try:
                self._write()
            except STORE_ERRORS as error:
                self._fail(error)
            else:
                self._unsaved, self.failure = Changes(), None
                return True
        return False

    def close(self) -> None:
        if self._db:
            self._db.close()
            self._db = None

    def _open(self) -> sqlite3.Connection:
        if self._db is None:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db, repair = open_or_repair(self._path)
            self.repair = repair or self.repair
            self._unsaved.commands = self._commands
        return self._db

    def _write(self) -> None:
        with self._open() as db:
            serialization.write_changes(db, self._unsaved, self.config)
            # So that `chargetide release` works even if the configuration file is broken later.
            serialization.write_state(
                db, {"config": self.config.model_dump_json(exclude_unset=True)}
            )

    def _read_without_writing(self) -> SavedState:
        """For a read-only disk, where a half-written change or damage cannot be repaired."""
        try:
            with contextlib.closing(connect_to_read(self._path.parent)) as db:
                return serialization.read_saved_state(db, self.config)
        except STORE_ERRORS:
            return SavedState()

    def _fail(self, error: Exception) -> None:
        self.failure = (
            f"Nothing can be saved in {self._path.parent} ({error}). "
            "Charging goes on, but a restart would forget what is new."
        )
        self.close()
