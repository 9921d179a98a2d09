import json
import os
import sqlite3
from contextlib import closing

import pytest

from controller.service.store import exclusive
from hw.device_memory import DeviceMemory
from tests.store.filled import COMMANDS, NOW, opened
from tests.support.cli import chargetide
from trials.harness.process import write_config

EMPTY = {"trips": [], "stays": [], "watches": [], "charges": [], "days": []}
HEAD = {"format": "chargetide-history", "version": 1}
TRIP = {"start": NOW, "end": NOW + 600, "km": 5.0, "kwh": 1.0}


def export(config_file):
    return chargetide("history", "export", "-c", config_file).json


def import_(config_file, document, encoding="utf-8"):
    path = config_file.with_name("history.json")
    path.write_text(document if isinstance(document, str) else json.dumps(document), encoding)
    return chargetide("history", "import", path, "-c", config_file, "--json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_export_moves_the_history_to_a_new_computer(config_file, file, tmp_path, encoding):
    document = export(config_file)
    (tmp_path / "new").mkdir()
    new = write_config(tmp_path / "new")
    added = import_(new, document, encoding).json["added"]
    assert added == {name: len(document[name]) for name in (*EMPTY, "announcements", "house")}
    assert all(added.values())
    assert export(new) == document


def test_importing_what_is_there_adds_nothing(config_file, file):
    assert not any(import_(config_file, export(config_file)).json["added"].values())


def test_of_two_records_that_overlap_the_first_is_kept(config_file):
    overlapping = TRIP | {"start": NOW + 300, "km": 99.0}
    assert import_(config_file, HEAD | EMPTY | {"trips": [overlapping, TRIP, TRIP]}).code == 0
    assert import_(config_file, HEAD | EMPTY | {"trips": [overlapping]}).code == 0
    assert export(config_file)["trips"] == [TRIP]


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ("start,end\n1,2", "fit --seed"),
        ('{"format": "chargetide-history", "trips": [', "cut short"),
        (HEAD | EMPTY | {"version": 3}, "newer chargetide"),
        (HEAD | EMPTY | {"trips": [TRIP, TRIP | {"end": 5}]}, "entry 2 of the trips"),
        (HEAD | EMPTY | {"trips": [TRIP | {"km": float("nan")}]}, "km"),
        (HEAD | EMPTY | {"trips": [TRIP | {"kms": 3}]}, "kms"),
        (HEAD | EMPTY | {"trips": [TRIP], "days": [{"date": "=1+1"}]}, "YYYY-MM-DD"),
        (" " * (21 << 20), "limit of 20 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_bad_file_is_refused_with_its_cause_and_changes_nothing(
    config_file, file, document, cause
):
    before = file.read_bytes()
    result = import_(config_file, document)
    assert result.code == 2
    assert cause in result.err and "history.json" in result.err
    assert file.read_bytes() == before


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can write in another user's folder")
def test_a_store_made_under_sudo_belongs_to_the_service(config_file, config):
    config.state_dir.mkdir()
    os.chown(config.state_dir, 990, 990)
    assert import_(config_file, HEAD | EMPTY | {"trips": [TRIP]}).code == 0
    assert {file.stat().st_uid for file in config.state_dir.iterdir()} == {990}


def test_erasing_leaves_no_trace_but_keeps_commands_and_prices(config_file, config, file):
    with closing(sqlite3.connect(file)) as db:
        (snapshot,) = db.execute("SELECT value FROM state WHERE key = 'snapshot'").fetchone()
    for name in ("damaged-1.db", "chargetide.db-journal"):  # as an earlier change leaves it
        file.with_name(name).write_bytes(bytes(512) + file.read_bytes())
    assert chargetide("history", "erase", "--yes", "-c", config_file).code == 0
    assert export(config_file) == HEAD | EMPTY
    for left in config.state_dir.iterdir():
        assert snapshot.encode() not in left.read_bytes()
        assert b"2025-12-24" not in left.read_bytes()
    _, saved, _ = opened(config)
    assert (saved.habits, saved.snapshot, saved.commands) == (None, None, COMMANDS)
    assert len(saved.prices)


def test_erasing_deletes_what_the_back_ends_have_learnt(config_file, config, file):
    for name in ("obd", "wallbox"):
        DeviceMemory(config.state_dir, name).set("odometer_km", 12_345)
    file.with_name("device-obd.new").write_text("12345")  # as a power cut leaves it
    file.with_name("device-notes.txt").write_text("not ours")
    assert chargetide("history", "erase", "--yes", "-c", config_file).code == 0
    assert [left.name for left in config.state_dir.glob("device-*")] == ["device-notes.txt"]


def test_erasing_needs_a_yes(config_file, file):
    result = chargetide("history", "erase", "-c", config_file)
    assert result.code == 2 and "--yes" in result.err
    assert export(config_file)["trips"]


def test_a_running_controller_allows_an_export_but_no_change(config_file, config, file):
    with exclusive(config.state_dir):
        results = [
            import_(config_file, export(config_file)),
            chargetide("history", "erase", "--yes", "-c", config_file),
            chargetide("run", "-c", config_file),
        ]
    assert all(result.code == 2 and "already running" in result.err for result in results)


def test_a_damaged_store_is_exported_with_a_warning(config_file, file, caplog):
    whole = export(config_file)
    file.write_bytes(bytes(100) + file.read_bytes()[100:])
    assert export(config_file) == whole
    assert "parts may be missing" in caplog.text


def test_there_is_nothing_to_export_before_the_first_run(config_file, config):
    result = chargetide("history", "export", "-c", config_file)
    assert result.code == 2 and "no store" in result.err
    assert not config.state_dir.exists()
