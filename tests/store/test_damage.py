import contextlib
import random
import sqlite3

import pytest

from controller.control.commands.audit import AuditEntry
from controller.control.history.saved_state import Changes
from controller.service.store import Store
from controller.service.store.repair import MAX_DAMAGED_COPIES, damaged_copies
from tests.store.filled import COMMANDS, NOW, SNAPSHOT, opened
from tests.support.cli import chargetide

PAGE = 4096


def overwrite(file, offset, data):
    with file.open("r+b") as stream:
        stream.seek(offset)
        stream.write(data)


def execute(file, script):
    with contextlib.closing(sqlite3.connect(file)) as db:
        db.executescript(script)


def repaired(config, file):
    """Starts on the damaged file, which must be kept as it is, and then on the new one."""
    damaged = file.read_bytes()
    store, saved, history = opened(config)
    assert store.failure is None
    assert "damaged-1.db" in store.repair
    assert file.with_name("damaged-1.db").read_bytes() == damaged
    again, _, same = opened(config)
    assert (again.repair, same) == (None, history)
    return saved, history


def leaves_of(file, table):
    """The offsets of the pages that the table's root points to."""
    with contextlib.closing(sqlite3.connect(file)) as db:
        (root,) = db.execute(
            "SELECT rootpage FROM sqlite_schema WHERE name = ?", [table]
        ).fetchone()
    page = file.read_bytes()[(root - 1) * PAGE :][:PAGE]
    cells = [int.from_bytes(page[12 + 2 * n :][:2]) for n in range(int.from_bytes(page[3:5]))]
    return [(int.from_bytes(page[cell:][:4]) - 1) * PAGE for cell in cells]


@pytest.mark.parametrize(
    ("offset", "data"),
    [
        (0, b"not a database at all"),
        (0, bytes(100)),
        (16, b"\x00\x03"),
        (18, b"\x09"),
        (60, bytes(4)),
        (100, b"\xff" * 200),
        (0, bytes(PAGE)),
        (0, random.Random(0).randbytes(PAGE)),
    ],
    ids=["name", "header", "page size", "version", "format", "tables", "zeroed page", "junk page"],
)
def test_damage_to_the_first_page_loses_nothing(config, file, offset, data):
    _, before, whole = opened(config)
    overwrite(file, offset, data)
    saved, history = repaired(config, file)
    assert history == whole
    assert (saved.commands, saved.snapshot, saved.days) == (COMMANDS, SNAPSHOT, before.days)
    assert (list(saved.prices), saved.accepted) == (list(before.prices), before.accepted)
    assert saved.habits.to_json() == before.habits.to_json()


def test_corrupted_pages_cost_only_the_rows_on_them(config, file):
    _, _, whole = opened(config)
    leaves = leaves_of(file, "trips")
    for offset in (leaves[1], leaves[-2]):
        overwrite(file, offset, b"\xff" * PAGE)
    saved, history = repaired(config, file)
    assert set(history.trips) < set(whole.trips)
    assert len(history.trips) > len(whole.trips) * (1 - 2.2 / len(leaves))
    assert (history.sessions, saved.commands) == (whole.sessions, COMMANDS)


@pytest.mark.parametrize("missing_bytes", [1000, PAGE, 5 * PAGE + 7])
def test_a_file_cut_short_keeps_the_rest(config, file, missing_bytes):
    _, _, whole = opened(config)
    file.write_bytes(file.read_bytes()[:-missing_bytes])
    saved, history = repaired(config, file)
    assert (history.trips, saved.commands) == (whole.trips, COMMANDS)


@pytest.mark.parametrize(
    "junk", [b"\0" * 50, b"hello", random.Random(0).randbytes(9 * PAGE)], ids=len
)
def test_a_file_of_junk_is_set_aside(config, file, junk):
    file.write_bytes(junk)
    saved, history = repaired(config, file)
    assert not saved.commands.items and not history.trips


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("trips", "km = 'far'"),
        ("trips", '"end" = 5'),
        ("trips", "kwh = 1e999"),
        ("stays", '"end" = NULL'),
        ("prices", "per_kwh = NULL"),
        ("prices", '"end" = start'),
        ("charges", "soc = x'ff00'"),
        ("days", "cost = NULL"),
        ("audit", "time = 1e300"),
        ("audit", "event = CAST(x'ff' AS TEXT)"),
    ],
)
def test_a_bad_value_costs_its_own_row(config, file, table, change):
    def rows():
        with contextlib.closing(sqlite3.connect(file)) as db:
            return db.execute(f"SELECT * FROM {table}").fetchall()

    before, key = rows(), {"days": "date", "audit": "time"}.get(table, "start")
    execute(file, f"UPDATE {table} SET {change} WHERE {key} = {before[7][0]!r}")
    repaired(config, file)
    assert rows() == before[:7] + before[8:]


def test_a_corrupted_snapshot_leaves_the_commands(config, file):
    execute(file, "UPDATE state SET value = '{\"time\": ' WHERE key = 'snapshot'")
    saved, _ = repaired(config, file)
    assert (saved.snapshot, saved.commands) == (None, COMMANDS)


@pytest.mark.parametrize("script", ["DROP TABLE stays", "ALTER TABLE stays DROP COLUMN used_kwh"])
def test_a_corrupted_table_leaves_the_others(config, file, script):
    _, _, whole = opened(config)
    execute(file, script)
    saved, history = repaired(config, file)
    assert (history.trips, saved.commands) == (whole.trips, COMMANDS)


def test_unreadable_habits_are_only_learnt_again(config, file):
    execute(file, "UPDATE state SET value = '[1]' WHERE key = 'habits'")
    store, saved, _ = opened(config)
    assert (store.repair, saved.habits, saved.commands) == (None, None, COMMANDS)


@pytest.mark.parametrize("seed", range(12))
def test_any_scatter_of_bad_bytes_leaves_a_store_that_works(config, file, seed):
    chance, size = random.Random(seed), file.stat().st_size
    for _ in range(chance.choice((3, 30, 300))):
        overwrite(file, chance.randrange(64, size), chance.randbytes(chance.choice((1, 8, 200))))
    store, _, _ = opened(config)
    assert store.failure is None
    assert opened(config)[0].repair is None


@pytest.mark.parametrize(
    "spoil",
    [lambda file: overwrite(file, 0, b"\xff" * 3 * PAGE), lambda file: file.unlink()],
    ids=["overwritten", "removed"],
)
def test_commands_outlast_damage_while_it_runs(config, file, spoil):
    with contextlib.closing(Store(config)) as store:
        store.load()
        spoil(file)
        assert store.save(Changes(audit=[AuditEntry(NOW, "grid", "new", "accepted")]))
    _, saved, _ = opened(config)
    assert (saved.commands, saved.accepted[-1].id) == (COMMANDS, "new")


def test_copies_are_never_overwritten_and_do_not_pile_up(config):
    config.state_dir.mkdir()
    last = MAX_DAMAGED_COPIES + 5
    for number in range(1, last + 1):
        (config.state_dir / "chargetide.db").write_text(f"junk {number}" * 100)
        opened(config)
    kept = {copy.stem: copy.read_text() for copy in damaged_copies(config.state_dir)}
    numbers = [1, *range(last - MAX_DAMAGED_COPIES + 2, last + 1)]
    assert kept == {f"damaged-{number}": f"junk {number}" * 100 for number in numbers}


def test_release_keeps_a_limit_from_a_damaged_store(config_file, file, monkeypatch):
    overwrite(file, 0, bytes(PAGE))
    damaged = file.read_bytes()
    monkeypatch.setenv("CHARGETIDE_CLOCK", f"{NOW},0,0")
    assert chargetide("release", "-c", config_file, "--json").json["limit_kw"] == 4.2
    assert file.read_bytes() == damaged
