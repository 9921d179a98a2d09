import io
import re
import sys

import pytest

from controller.cli.main import main
from hw.bench import suite
from hw.bench.judge import Result
from hw.sim.wire import Wire
from tests.support.cli import chargetide


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def on_terminal(monkeypatch):
    def run(*arguments):
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setenv("TERM", "xterm")
            patch.setattr(sys, "argv", ["chargetide", *map(str, arguments)])
            patch.setattr(sys, "stderr", screen := Screen())
            main()
        return screen.getvalue()

    return run


def test_check_counts_down_for_a_silent_car_only_on_a_terminal(on_terminal, tmp_path):
    with Wire() as wire:
        config = tmp_path / "config.toml"
        config.write_text(
            f'state_dir = "state"\n[battery]\ncapacity_kwh = 60\n[vehicle]\nport = "{wire.path}"\n'
            "[web]\nenabled = false"
        )
        arguments = "check", "--config", config, "--wait", 0.2
        assert re.search("waiting for the car: at most 0:00:0[01] left", on_terminal(*arguments))
        assert chargetide(*arguments).err == ""


def test_bench_counts_down_for_all_that_is_still_to_play(on_terminal, tmp_path, monkeypatch):
    def play(bench, name, scenario):
        return Result(name, scenario, 1, real_s=scenario.duration + 20)

    monkeypatch.setattr(suite.Bench, "run", play)
    names = "reserve", "grid-limit"
    first_s, second_s = (suite.load_scenario(name)[1].duration for name in names)
    shown = on_terminal("bench", "run", *names, "--speed", 1, "--out", tmp_path)
    times = re.findall(r"about (\d+):(\d+):(\d+) left", shown)
    left_s = [3600 * int(h) + 60 * int(m) + int(s) for h, m, s in times]
    assert max(left_s) == pytest.approx(first_s + second_s + 2 * suite.START_AND_STOP_S, abs=3)
    assert min(left_s) == pytest.approx(second_s + 20, abs=3)
