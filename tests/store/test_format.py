import contextlib
import sqlite3
from dataclasses import astuple
from pathlib import Path

import pytest

from controller.control.commands.audit import AuditEntry
from controller.control.history.savings import Day
from controller.service.store import connect_to_read, schema
from controller.service.store.tables import AUDIT, TABLES
from tests.store.filled import COMMANDS, NOW, SNAPSHOT, opened
from tests.support.cli import chargetide

FORMATS = Path(__file__).with_name("formats")


def query(file, sql):
    with contextlib.closing(sqlite3.connect(file)) as db:
        return db.execute(sql).fetchall()


def restore(config, version):
    config.state_dir.mkdir()
    file = config.state_dir / schema.FILE_NAME
    with contextlib.closing(sqlite3.connect(file)) as db:
        db.executescript((FORMATS / f"{version}.sql").read_text())
    return file


def test_the_newest_fixture_has_todays_tables_and_state_keys(config, file, tmp_path):
    fixture = restore(
        config.model_copy(update={"state_dir": tmp_path / "fixture"}), len(schema.MIGRATIONS)
    )
    for sql in (
        "SELECT name, sql FROM sqlite_schema ORDER BY 1",
        "SELECT key FROM state ORDER BY 1",
    ):
        assert query(fixture, sql) == query(file, sql)
    assert all(query(fixture, table.select()) for table in TABLES)


def test_format_1_opens_whole(config):
    """Never change this test or its fixture. Habits may be dropped, as they are learnt again."""
    restore(config, 1)
    store, saved, history = opened(config)
    assert (store.repair, store.failure) == (None, None)
    assert (saved.commands, saved.snapshot) == (COMMANDS, SNAPSHOT)
    kinds = history.trips, history.sessions, history.uptimes, history.charges
    assert [len(records) for records in kinds] == [8, 3, 1, 3]
    assert [tuple(round(value, 3) for value in astuple(records[-1])) for records in kinds] == [
        (1767448001.421, 1767449700.811, 21.242, 4.248),
        (1767370049.084, 1767442280.803, 10.159, True, True),
        (1767168000, 1767599999),
        (1767370049.084, 1767370949.084, 50, 7.4, 7.1),
    ]
    prices = list(saved.prices)
    assert (len(prices), prices[0]) == (96, (NOW, NOW + 900, 0.13165))
    assert saved.days == [Day(f"2026-01-0{day}", 10, 1.5, 10.5, 2.25, 0.75) for day in range(1, 5)]
    with contextlib.closing(connect_to_read(config.state_dir)) as db:
        audit = AUDIT.read(db)
    assert audit[:4] == saved.accepted
    assert audit[3:] == [
        AuditEntry(NOW - 86400, "grid", "old1767513600", "accepted", "accepted", "{}", "ab"),
        AuditEntry(NOW, "driver", None, "refused", "it is not JSON"),
        AuditEntry(
            NOW, "grid", "g0", "ended", "its time ran out", "", "", 3600, 1800, 1.5, 0.25, 4.2
        ),
    ]


def test_format_2_opens_whole(config):
    """Never change this test or its fixture."""
    restore(config, 2)
    store, saved, history = opened(config)
    assert (store.repair, store.failure) == (None, None)
    assert (saved.commands, saved.snapshot) == (COMMANDS, SNAPSHOT)
    assert [journey.km for journey in history.announcements] == [120]
    assert [(day.solar_kwh, day.discharged_kwh) for day in saved.days] == [(4.5, 2)] * 4
    assert [astuple(quarter) for quarter in saved.house[2:]] == [
        (NOW - 1800, NOW - 900, -0.4, 1.5),
        (NOW - 900, NOW, -0.4, None),
    ]


def test_a_newer_format_is_refused_untouched(config_file, config, file):
    query(file, "PRAGMA user_version = 99")
    before = file.read_bytes()
    for command in (["run"], ["audit"], ["history", "export"], ["history", "erase", "--yes"]):
        result = chargetide(*command, "-c", config_file)
        assert result.code == 2 and "format 99, from a newer chargetide" in result.err
    assert list(config.state_dir.iterdir()) == [file]
    assert file.read_bytes() == before


@pytest.fixture
def next_release(monkeypatch):
    def add(script):
        monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, script))
        return len(schema.MIGRATIONS)

    return add


def test_a_migration_runs_once(config, file, next_release):
    kms = [trip.km for trip in opened(config)[2].trips]
    version = next_release("UPDATE trips SET km = km * 2")
    for _ in range(2):
        assert [trip.km for trip in opened(config)[2].trips] == [2 * km for km in kms]
    assert query(file, "PRAGMA user_version") == [(version,)]


def test_reading_migrates_a_copy(config_file, file, next_release):
    before = file.read_bytes()
    next_release("UPDATE trips SET km = 7")
    trips = chargetide("history", "export", "-c", config_file).json["trips"]
    assert {trip["km"] for trip in trips} == {7}
    assert file.read_bytes() == before


def test_a_migration_that_fails_halfway_changes_nothing(file, next_release):
    before = file.read_bytes()
    next_release("DELETE FROM trips; INSERT INTO state VALUES ('a', NULL)")
    with pytest.raises(sqlite3.IntegrityError):
        schema.connect(file)
    assert file.read_bytes() == before


def test_a_damaged_store_of_an_older_format_is_salvaged_and_migrated(config, file, next_release):
    count = len(opened(config)[2].trips)
    file.write_bytes(bytes(16) + file.read_bytes()[16:])
    next_release("UPDATE trips SET km = 7")
    store, _, history = opened(config)
    assert store.repair
    assert [trip.km for trip in history.trips] == [7] * count
