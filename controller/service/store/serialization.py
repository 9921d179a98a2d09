"""Reads the core's saved state from the tables, and writes its changes to them."""

import sqlite3
from typing import Any

from pydantic import TypeAdapter

from controller.config import Config
from controller.control.commands.active import ActiveCommands
from controller.control.commands.audit import EndedCommand
from controller.control.commands.handler import REMEMBERED
from controller.control.history.saved_state import Changes, SavedState, Snapshot
from controller.habits.history import History, Uptime
from controller.habits.learning import Habits
from controller.prices.series import PriceSeries
from controller.service.store.tables import AUDIT, DAYS, HISTORY, HOUSE, PRICES, STATE, Slot, State

MAX_REFUSALS = 1_000  # so that a flood of bad commands cannot push out the good ones

_SNAPSHOT = TypeAdapter(Snapshot)
_COMMANDS = TypeAdapter(ActiveCommands)
_REPORTS = TypeAdapter(tuple[EndedCommand, ...])


def read_state(db: sqlite3.Connection) -> dict[str, str]:
    return {row.key: row.value for row in STATE.read(db)}


def read_commands(state: dict[str, str]) -> ActiveCommands:
    return _COMMANDS.validate_json(state.get("agenda", "{}"))


def read_snapshot(state: dict[str, str]) -> Snapshot | None:
    return _SNAPSHOT.validate_json(state["snapshot"]) if "snapshot" in state else None


def check_state(row: State) -> None:
    """Raises ValueError if the row could not be read back."""
    adapters: dict[str, TypeAdapter[Any]] = {
        "snapshot": _SNAPSHOT,
        "agenda": _COMMANDS,
        "reports": _REPORTS,
    }
    if row.key in adapters:
        adapters[row.key].validate_json(row.value)


def check(db: sqlite3.Connection) -> None:
    """Raises ValueError or sqlite3.Error unless everything can be read."""
    if db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
        raise ValueError("the integrity check failed")
    for row in STATE.read(db):
        check_state(row)
    PriceSeries.of((slot.start, slot.end, slot.per_kwh) for slot in PRICES.read(db))
    for table in (DAYS, AUDIT, HOUSE, *HISTORY):
        for row in db.execute(table.select()):
            table.parse(row)


def read_saved_state(db: sqlite3.Connection, config: Config) -> SavedState:
    state = read_state(db)
    same_market = state.get("market") == _market(config)
    newest_accepted = f"WHERE event = 'accepted' ORDER BY rowid DESC LIMIT {REMEMBERED}"
    return SavedState(
        snapshot=read_snapshot(state),
        commands=read_commands(state),
        habits=_read_habits(state, config),
        prices=PriceSeries.of(db.execute(PRICES.select()) if same_market else []),
        accepted=AUDIT.read(db, newest_accepted)[::-1],
        days=DAYS.read(db),
        reports=_REPORTS.validate_json(state.get("reports", "[]")),
        house=HOUSE.read(db),
    )


def read_history(db: sqlite3.Connection) -> History:
    records = {table.field: table.read(db) for table in HISTORY}
    records["uptimes"] = _united(records["uptimes"])
    return History(**records)


def write_changes(db: sqlite3.Connection, changes: Changes, config: Config) -> None:
    state = {}
    if changes.snapshot:
        state["snapshot"] = _SNAPSHOT.dump_json(changes.snapshot, by_alias=True).decode()
    if changes.commands is not None:
        state["agenda"] = _COMMANDS.dump_json(
            changes.commands, by_alias=True, exclude_defaults=True
        ).decode()
    if changes.reports is not None:
        state["reports"] = _REPORTS.dump_json(changes.reports).decode()
    if changes.habits:
        state |= {"habits": changes.habits.to_json(), "model": config.driver.model}
    if changes.prices:
        _write_prices(db, changes.prices, config)
    write_state(db, state)
    if changes.forget_since is not None:
        for table in (*HISTORY, HOUSE):
            db.execute(f"DELETE FROM {table.name} WHERE start >= ?", [changes.forget_since])
    for table in HISTORY:
        table.write(db, [row for part in changes.history for row in getattr(part, table.field)])
    HOUSE.write(db, changes.house)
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


def _united(uptimes: list[Uptime]) -> list[Uptime]:
    """An imported log may cover time that the daemon watched too."""
    united: list[Uptime] = []
    for uptime in uptimes:
        if united and uptime.start <= united[-1].end:
            united[-1] = Uptime(united[-1].start, max(united[-1].end, uptime.end))
        else:
            united.append(uptime)
    return united
