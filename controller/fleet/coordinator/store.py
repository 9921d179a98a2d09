"""Keeps what each car may be holding, so that a restart does not give the same power out twice."""

import logging
import math
import sqlite3
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from controller.errors import InputError
from controller.fleet.coordinator.config import Name
from controller.fleet.coordinator.member import COMMANDS_A_DAY, UNLIMITED, Limits, Member
from controller.fleet.coordinator.revision import QUARTERS

log = logging.getLogger(__name__)

FORMAT = 1
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

Run = tuple[Annotated[int, Field(ge=1, le=QUARTERS + 1)], Annotated[float, Field(ge=0)] | None]
StoredLimits = tuple[int, Annotated[list[Run], Field(min_length=1)]]  # first; quarters and kW


class StoredMember(BaseModel):
    """Its field names are format."""

    model_config = ConfigDict(allow_inf_nan=False)

    name: Name
    least_kw: float = Field(gt=0)
    top_kw: float = Field(gt=0)
    heard_at: float | None
    has_told_power: bool
    sent: StoredLimits | None
    serial: int = Field(ge=0, lt=2**52)
    sent_at: float | None
    ceiling: StoredLimits | None  # None: as sent
    confirmed_at: float | None
    budget: float = Field(ge=0, le=COMMANDS_A_DAY)
    firm_quarters: int | None = Field(None, ge=0, le=QUARTERS + 1)


def encode(member: Member) -> str:
    is_sent = member.sent is not UNLIMITED
    return StoredMember(
        name=member.name,
        least_kw=member.least_kw,
        top_kw=member.top_kw,
        heard_at=member.heard_at,
        has_told_power=member.has_told_power,
        sent=_runs(member.sent) if is_sent else None,
        serial=member.serial,
        sent_at=member.sent_at if is_sent else None,
        ceiling=None if member.ceiling is member.sent else _runs(member.ceiling),
        confirmed_at=member.confirmed_at,
        budget=member.budget,
        firm_quarters=member.firm_quarters,
    ).model_dump_json()


def decode(text: str) -> Member:
    stored = StoredMember.model_validate_json(text)
    sent = _limits(stored.sent) if stored.sent else UNLIMITED
    if stored.sent and not sent.kw.max() <= 1e6:
        raise ValueError("a limit that was sent is out of range")
    return Member(
        stored.name,
        stored.least_kw,
        stored.top_kw,
        stored.heard_at,
        stored.has_told_power,
        sent=sent,
        serial=stored.serial,
        sent_at=-math.inf if stored.sent_at is None else stored.sent_at,
        ceiling=_limits(stored.ceiling) if stored.ceiling else sent,
        confirmed_at=stored.confirmed_at,
        budget=stored.budget,
        firm_quarters=stored.firm_quarters,
    )


def _runs(limits: Limits) -> StoredLimits:
    starts = np.append(0, np.flatnonzero(limits.kw[1:] != limits.kw[:-1]) + 1)
    lengths = np.diff(starts, append=len(limits.kw)).tolist()
    levels = [None if kw == math.inf else kw for kw in limits.kw[starts].tolist()]
    return limits.first, list(zip(lengths, levels, strict=True))


def _limits(stored: StoredLimits) -> Limits:
    first, runs = stored
    levels = [math.inf if kw is None else kw for _, kw in runs]
    return Limits(first, np.repeat(levels, [length for length, _ in runs]))


class MemberStore:
    def __init__(self, folder: Path, group: str) -> None:
        self.path = folder / f"{group}.db"
        self._db: sqlite3.Connection | None = None

    def load(self) -> list[Member]:
        """A damaged file is set aside. Every car then counts at full power until it answers."""
        try:
            return [decode(text) for (text,) in self._open().execute("SELECT member FROM cars")]
        except InputError:
            raise
        except (sqlite3.DatabaseError, ValueError, TypeError) as error:
            self.close()
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) not in DAMAGE:
                raise InputError(f"cannot open {self.path}: {error}; check state_dir") from None
            aside = self.path.replace(self.path.with_suffix(".damaged"))
            log.warning("the state was damaged (%.100r), and is now in %s", str(error), aside)
            return []

    def save(self, members: Mapping[str, Member], names: Collection[str]) -> None:
        """Those of the `names` that are not members are removed. It is synced on return."""
        kept = [(name, encode(members[name])) for name in names if name in members]
        gone = [(name,) for name in names if name not in members]
        try:
            with self._open() as db:
                db.executemany("INSERT OR REPLACE INTO cars VALUES (?, ?)", kept)
                db.executemany("DELETE FROM cars WHERE name = ?", gone)
        except sqlite3.Error:
            self.close()
            raise

    def close(self) -> None:
        if self._db:
            self._db.close()
            self._db = None

    def _open(self) -> sqlite3.Connection:
        if self._db is None:
            self._db = sqlite3.connect(self.path)
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                self.close()
                raise InputError(f"{self.path} has format {version}, from a newer chargetide")
            self._db.execute("PRAGMA synchronous = EXTRA")
            if version < FORMAT:
                self._db.executescript(
                    "BEGIN; CREATE TABLE cars (name TEXT PRIMARY KEY, member TEXT NOT NULL);"
                    f"PRAGMA user_version = {FORMAT}; COMMIT"
                )
        return self._db
