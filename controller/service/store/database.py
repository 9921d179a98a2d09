"""The daemon's store. Only a newer format stops it; any other trouble becomes an alert."""

import sqlite3

from controller.config import Config
from controller.control.records.memory import Changes, Memory
from controller.errors import InputError
from controller.habits.history import History
from controller.service.store import contents
from controller.service.store.salvage import salvage
from controller.service.store.schema import FILE_NAME, HISTORY, connect

MAX_UNSAVED = 1_000  # of each kind, kept in memory while the disk refuses them
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Store:
    """Use it from one thread at a time."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.failure: str | None = None  # why changes are not reaching the disk
        self.repair: str | None = None  # what was done about a damaged file
        self._path = config.state_dir / FILE_NAME
        self._db: sqlite3.Connection | None = None
        self._unsaved = Changes()

    def load(self) -> Memory:
        try:
            memory = contents.read_memory(self._open(), self.config)
        except InputError:
            raise
        except (sqlite3.Error, OSError, ValueError) as error:
            self._fail(error)
            return Memory()
        self.save(Changes())
        return memory

    def history(self) -> History:
        return contents.read_history(self._open())

    def save(self, changes: Changes) -> bool:
        """What cannot be written now is tried again with the next change."""
        self._unsaved.absorb(changes, MAX_UNSAVED)
        try:
            with self._open() as db:
                contents.write_changes(db, self._unsaved, self.config)
                # So that the charger can be released even after the file has been spoilt.
                contents.write_state(
                    db, {"config": self.config.model_dump_json(exclude_unset=True)}
                )
        except (sqlite3.Error, OSError, ValueError) as error:
            self._fail(error)
            return False
        self._unsaved, self.failure = Changes(), None
        return True

    def close(self) -> None:
        if self._db:
            self._db.close()
            self._db = None

    def _open(self) -> sqlite3.Connection:
        if self._db is None:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            try:
                self._db = self._connect_checked()
            except (sqlite3.DatabaseError, ValueError) as error:
                if not _is_damage(error):
                    raise
                kept = salvage(self._path)
                self.repair = (
                    f"The store was damaged. It is kept as {kept.name}, "
                    "and what could be read from it is in use."
                )
                self._db = self._connect_checked()
        return self._db

    def _connect_checked(self) -> sqlite3.Connection:
        db = connect(self._path)
        try:
            if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("the integrity check failed")
            contents.read_memory(db, self.config)
            for table in HISTORY:
                table.read(db)
        except BaseException:
            db.close()
            raise
        return db

    def _fail(self, error: Exception) -> None:
        self.failure = (
            f"Nothing can be saved in {self._path.parent} ({error}). "
            "Charging goes on, but a restart would forget what is new."
        )
        self.close()  # the next try then checks the file afresh


def _is_damage(error: Exception) -> bool:
    """As opposed to a disk that is full, read-only or failing, where the file must be left be."""
    if isinstance(error, InputError):
        return False
    code = getattr(error, "sqlite_errorcode", None)
    return code is None or code & 0xFF in DAMAGE
