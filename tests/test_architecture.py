import ast
import graphlib
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Highest first. A part imports only from rows below its own.
LAYERS = {
    "controller": [
        "cli",
        "benchmark fleet",
        "demo setup backtest",
        "service",
        "control",
        "planning",
        "habits",
        "config",
        "prices",
        "files",
        "local_time",
        "errors time arrays",
    ],
    "controller.planning": [
        "planner",
        "policy problem",
        "house",
        "load_forecast markov_chains",
        "situation",
        "kernel",
    ],
    "hw": [
        "bench",
        "sim",
        "backends",
        "chargers",
        "vehicles",
        "links",
        "wiring",
        "device_settings device_memory datafiles",
        "toml clock",
        "devices settings text countdown",
        "errors",
    ],
}
INPUT_AND_OUTPUT = {
    *("asyncio", "io", "logging", "multiprocessing", "os", "pathlib", "shutil", "socket"),
    *("sqlite3", "subprocess", "sys", "tempfile", "threading", "time", "urllib"),
    *("controller.files", "hw.clock", "hw.links", "hw.toml"),
}


def within(name, package):
    return name == package or name.startswith(f"{package}.")


@cache
def modules():
    files = (file for top in ("controller", "hw") for file in (ROOT / top).rglob("*.py"))
    return {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
            file.read_text()
        )
        for file in files
    }


@cache
def imports_of(module):
    """Also those inside functions."""
    found = set()
    for node in ast.walk(modules()[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in modules() else node.module for name in names}
    return found


@pytest.mark.parametrize("package", LAYERS)
def test_each_part_imports_only_from_the_layers_below_it(package):
    depth = {part: row for row, parts in enumerate(LAYERS[package]) for part in parts.split()}
    part_of = {
        name: name.removeprefix(f"{package}.").partition(".")[0]
        for name in modules()
        if name.startswith(f"{package}.")
    }
    assert set(part_of.values()) - set(depth) == set(), "give each new part its layer"
    upwards = [
        (module, name)
        for module, part in part_of.items()
        for name in imports_of(module) & part_of.keys()
        if part_of[name] != part and depth[part_of[name]] <= depth[part]
    ]
    assert upwards == []


def test_hw_imports_nothing_from_controller():
    found = [
        (module, name)
        for module in modules()
        for name in imports_of(module)
        if within(module, "hw") and within(name, "controller")
    ]
    assert found == []


def test_there_is_no_import_circle():
    graph = {module: imports_of(module) & modules().keys() for module in modules()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("folder", ["control", "planning", "habits"])
def test_the_core_does_no_input_or_output_and_reads_no_clock(folder):
    found = []
    for module, tree in modules().items():
        if not within(module, f"controller.{folder}") or within(module, "controller.habits.logs"):
            continue
        forbidden = {*INPUT_AND_OUTPUT, "controller.habits.logs"}
        found += [
            (module, name) for name in imports_of(module) for f in forbidden if within(name, f)
        ]
        calls = (ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call))
        found += [
            (module, call)
            for call in calls
            if call in ("open", "print", "input") or call.endswith((".now", ".today"))
        ]
    assert found == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in modules().values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_daemon_starts_without_the_heavy_libraries():
    script = "import sys, controller.cli.main, controller.service.process; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numba", "scipy", "matplotlib", "pymodbus", "gpiozero", "amqtt"} & set(loaded) == set()
