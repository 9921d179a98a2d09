import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
INPUT_AND_TIME = ("time", "socket", "sqlite3", "threading", "hw.clock", "controller.service")


def imports_of(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield file, node.module or ""


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("hw", ("controller",)),
        ("controller/control", INPUT_AND_TIME),
        ("controller/habits", INPUT_AND_TIME),
    ],
)
def test_data_flows_one_way(folder, forbidden):
    found = [
        (file.name, name)
        for file, name in imports_of(folder)
        if any(name == root or name.startswith(f"{root}.") for root in forbidden)
    ]
    assert found == []


def test_the_daemon_starts_without_the_heavy_libraries():
    script = "import sys, controller.cli.main, controller.service.process; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numba", "scipy", "matplotlib", "pymodbus", "gpiozero", "amqtt"} & set(loaded) == set()
