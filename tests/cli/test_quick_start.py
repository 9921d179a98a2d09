"""`--version`, `--help` and `status` skip work, and must not differ for it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from controller.config import load_config
from controller.config.known_good import FILE_NAME, ConfigFile
from controller.service.mqtt.payloads import status_of
from controller.service.status_socket import serve_status
from tests.support.cli import chargetide

LIST_MODULES = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from controller.cli.main import main
main()
"""
HEAVY = {"numpy", "pydantic", "paho", "importlib.metadata"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path / "cache"))
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "usual"))
    monkeypatch.delenv("CHARGETIDE_CONFIG", raising=False)
    monkeypatch.chdir(tmp_path)
    Path("config.toml").write_text('state_dir = "state"')
    Path("stopped.toml").write_text('state_dir = "nowhere"')


@pytest.fixture
def controller(rig, tmp_path):
    status = status_of(rig().daemon.view).model_dump_json()
    with serve_status(tmp_path / "state", lambda: status):
        yield json.loads(status)


@pytest.mark.parametrize(
    ("line", "code", "unused"),
    [
        ("--version", 0, {"typer", "rich"}),
        ("--help", 0, {"rich"}),
        ("status", 0, {"typer"}),
        ("status -c config.toml --json", 0, {"typer", "rich"}),
        ("status --config stopped.toml", 1, {"typer", "rich"}),
    ],
)
def test_no_heavy_library_is_imported(controller, line, code, unused):
    """If --help fails this, a file in cli/commands/ has a heavy import at its top."""
    first = chargetide(*line.split())
    done = subprocess.run(
        [sys.executable, "-c", LIST_MODULES, *line.split()], capture_output=True, text=True
    )
    assert (first.code, done.returncode, done.stderr) == (code, code, first.err)
    assert (HEAVY | unused) & set(done.stdout.splitlines()[-1].split()) == set()


@pytest.mark.parametrize("variable", ["", "stopped.toml", "missing.toml"])
@pytest.mark.parametrize(
    "line",
    [
        "--version",
        "status",
        "status --json",
        "status --json -c config.toml",
        "status --config config.toml --json",
        "status --config=stopped.toml",
        "status --config=",
        "status -c missing.toml",
        "status -c state",
        "status -c --json",
        "status -c",
        "status --json --json",
        "status config.toml",
        "status --help",
    ],
)
def test_a_shortcut_does_what_typer_would(controller, monkeypatch, line, variable):
    monkeypatch.setenv("CHARGETIDE_CONFIG", variable)
    quick = chargetide(*line.split())
    monkeypatch.setattr("controller.cli.main.took_shortcut", lambda arguments: False)
    assert quick == chargetide(*line.split())


@pytest.mark.parametrize("mistake", ["[battery]\nreserv_soc = 1", "timezone = 3", "[batt"])
def test_a_mistake_is_named_also_after_the_file_was_good(controller, mistake):
    assert chargetide("status", "--json").json == controller
    Path("config.toml").write_text(f'state_dir = "state"\n{mistake}')
    expected = chargetide("history", "export")
    assert expected.code == 2
    assert chargetide("status") == chargetide("status") == expected


@pytest.mark.parametrize("text", ["", 'state_dir = ""', 'state_dir = "a/b"', 'state_dir = "~/a"'])
def test_a_remembered_file_gives_the_same_state_folder(text):
    for name in ("one", "other"):
        path = Path(name, "config.toml")
        path.parent.mkdir()
        path.write_text(text)
        assert ConfigFile(path).state_dir() == load_config(path, needs_battery=False).state_dir


def test_status_works_with_a_damaged_or_unwritable_cache(controller, monkeypatch):
    Path("cache").mkdir()
    Path("cache", FILE_NAME).write_bytes(b"\xff\0")
    assert chargetide("status", "--json").json == controller
    monkeypatch.setenv("CACHE_DIRECTORY", "config.toml/cache")
    assert chargetide("status", "--json").json == controller
