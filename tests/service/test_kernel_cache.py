import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from controller.planning.kernel.forward import count_starts, propagate
from controller.planning.kernel.induction import induct
from controller.service.kernel_cache import prepare_cache

SCRIPT = """
import sys
from controller.benchmark.cases import commuter_problem
from controller.planning.kernel.solver import solve_problem
from controller.service import kernel_cache
def run_child(module, real=kernel_cache.run_child):
    print("child-beside-numba" if "numba" in sys.modules else "child-alone")
    real(module)
kernel_cache.run_child = run_child
kernel_cache.warm_up()
print(solve_problem(commuter_problem(60)).cost[0, -1] < 0, "scipy.linalg" in sys.modules)
"""


def test_the_first_folder_that_can_be_written_holds_the_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    blocked = tmp_path / "file" / "below"
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def chosen(setting, folder):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(setting))
        prepare_cache(folder)
        return Path(os.environ["NUMBA_CACHE_DIR"])

    assert chosen(tmp_path / "set", tmp_path / "given") == tmp_path / "set"
    assert chosen(blocked, tmp_path / "given") == tmp_path / "given"
    assert chosen(blocked, blocked).stat().st_mode & 0o777 == 0o700


def test_a_damaged_cache_is_rebuilt_in_a_child_and_the_compiler_stays_out(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    cached = Path(induct.stats.cache_path)
    shutil.copytree(cached, tmp_path / cached.name)

    def start():
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.check_output(command, env=environment, text=True).split()

    assert start() == ["child-alone", "True", "False"]  # a cache that is not known to be whole
    damaged = list(tmp_path.rglob("*count_starts*.nbc"))
    assert damaged
    for file in damaged:
        file.write_bytes(file.read_bytes()[:500])
    assert start() == ["child-beside-numba", "True", "False"]


@pytest.mark.parametrize("kernel", [induct, count_starts, propagate])
def test_the_kernels_release_the_interpreter_lock(kernel):
    assert kernel.targetoptions["nogil"]
