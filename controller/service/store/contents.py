"""Reads the core's memory from the tables, and writes its changes to them."""

import sqlite3
from typing import Any

from pydantic import TypeAdapter

from controller.config import Config
from controller.control.commands.agenda import Agenda
from controller.control.commands.desk import REMEMBERED
from controller.control.records.memory import Changes, Memory, Snapshot
from controller.habits.history import History, Watch
from controller.habits.learning import Habits
from controller.prices.series import PriceSeries
from controller.service.store.tables import AUDIT, DAYS, HISTORY, PRICES, STATE, Slot, State

MAX_REFUSALS = 1_000  # so that a flood of bad commands cannot push out the good ones

_SNAPSHOT = TypeAdapter(Snapshot)
_AGENDA = TypeAdapter(Agenda)


def read_state(db: sqlite3.Connection) -> dict[str, str]:
    return {row.key: row.value for row in STATE.read(db)}


def read_agenda(state: dict[str, str]) -> Agenda:
    return _AGENDA.validate_json(state.get("agenda", "{}"))


def check_state(row: State) -> None:
    """Raises ValueError if the row could not be read back."""
    adapters: dict[str, TypeAdapter[Any]] = {"snapshot": _SNAPSHOT, "agenda": _AGENDA}
    if row.key in adapters:
        adapters[row.key].validate_json(row.value)


def check(db: sqlite3.Connection) -> None:
    """Raises ValueError or sqlite3.Error unless everything can be read."""
    if db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
        raise ValueError("the integrity check failed")
    for row in STATE.read(db):
        check_state(row)
    PriceSeries.of((slot.start, slot.end, slot.per_kwh) for slot in PRICES.read(db))
    for table in (DAYS, AUDIT, *HISTORY):
        for row in db.execute(table.select()):
            table.parse(row)


def read_memory(db: sqlite3.Connection, config: Config) -> Memory:
    state = read_state(db)
    same_market = state.get("market") == _market(config)
    newest_accepted = f"WHERE event = 'accepted' ORDER BY rowid DESC LIMIT {REMEMBERED}"
    return Memory(
        snapshot=_SNAPSHOT.validate_json(state["snapshot"]) if "snapshot" in state else None,
        agenda=read_agenda(state),
        habits=_read_habits(state, config),
        prices=PriceSeries.of(db.execute(PRICES.select()) if same_market else []),
        accepted=AUDIT.read(db, newest_accepted)[::-1],
        days=DAYS.read(db),
    )


def read_history(db: sqlite3.Connection) -> History:
    records = {table.name: table.read(db) for table in HISTORY}
    records["watches"] = _united(records["watches"])
    return History(**records)


def write_changes(db: sqlite3.Connection, changes: Changes, config: Config) -> None:
    state = {}
    if changes.snapshot:
        state["snapshot"] = _SNAPSHOT.dump_json(changes.snapshot).decode()
    if changes.agenda is not None:
        state["agenda"] = _AGENDA.dump_json(changes.agenda, exclude_none=True).decode()
    if changes.habits:
        state |= {"habits": changes.habits.to_json(), "model": config.driver.model}
    if changes.prices:
        _write_prices(db, changes.prices, config)
    write_state(db, state)
    for table in HISTORY:
        if changes.forget_since is not None:
            db.execute(f"DELETE FROM {table.name} WHERE start >= ?", [changes.forget_since])
        table.write(db, [row for part in changes.history for row in getattr(part, table.name)])
    DAYS.write(db, changes.days)
    AUDIT.write(db, changes.audit)
    if any(entry.event == "refused" for entry in changes.audit):
        AUDIT.trim(db, MAX_REFUSALS, "event = 'refused'")


def write_state(db: sqlite3.Connection, state: dict[str, str]) -> None:
    """In place and only where it differs, since every page touched is written twice."""
    db.executemany(
        "INSERT INTO state VALUES (?, ?) ON CONFLICT (key) "
        "DO UPDATE SET value = excluded.value WHERE value != excluded.value",
        state.items(),
    )


def _write_prices(db: sqlite3.Connection, stretches: list[PriceSeries], config: Config) -> None:
    if db.execute("SELECT value FROM state WHERE key = 'market'").fetchone() != (_market(config),):
        db.execute("DELETE FROM prices")
        write_state(db, {"market": _market(config)})
    for stretch in stretches:
        span = float(stretch.start[0]), float(stretch.end[-1])
        db.execute('DELETE FROM prices WHERE "end" > ? AND start < ?', span)
        PRICES.write(db, [Slot(*slot) for slot in stretch])


def _market(config: Config) -> str:
    return f"{config.currency} {config.prices.area or ''}"


def _read_habits(state: dict[str, str], config: Config) -> Habits | None:
    """Habits are only a summary of the history, and are learnt again where they will not do."""
    try:
        return Habits.from_json(state["habits"]) if state["model"] == config.driver.model else None
    except (KeyError, ValueError):
        return None


def _united(watches: list[Watch]) -> list[Watch]:
    """An imported log may cover time that the daemon watched too."""
    united: list[Watch] = []
    for watch in watches:
        if united and watch.start <= united[-1].end:
            united[-1] = Watch(united[-1].start, max(united[-1].end, watch.end))
        else:
            united.append(watch)
    return united
