import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from controller.service import children
from controller.service.children import run_child

ALONE = """
import os, sys, time
os.mkdir(sys.argv[1])  # fails while another child is between these lines
time.sleep(0.1)
os.rmdir(sys.argv[1])
"""
RANK = """
import os, sys
print(sys.stdin.read(), os.nice(0) >= 10, open("/proc/self/oom_score_adj").read())
"""


@pytest.fixture(autouse=True)
def modules(tmp_path, monkeypatch):
    for name, text in {"alone": ALONE, "rank": RANK, "stuck": "while True: pass"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)


def test_children_of_several_threads_take_turns(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        done = pool.map(run_child, ["alone"] * 3, [str(tmp_path / "taken")] * 3)
    assert [(child.returncode, child.stderr) for child in done] == [(0, b"")] * 3


def test_a_child_gives_way_to_the_daemon():
    assert run_child("rank", stdin=b"hello").stdout.split() == [b"hello", b"True", b"1000"]


def test_a_child_that_is_ended_frees_its_turn():
    with pytest.raises(subprocess.TimeoutExpired):
        run_child("stuck", timeout_s=0.01)
    assert not children._turn.locked()


def test_a_turn_that_never_ends_does_not_stop_the_others(monkeypatch):
    monkeypatch.setattr(children, "MAX_WAIT_S", 0.01)
    with children._turn:
        assert run_child("rank").returncode == 0
