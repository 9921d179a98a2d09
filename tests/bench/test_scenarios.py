import pytest

from hw.bench.judge import Check, Result, insist_on_room, judge
from hw.bench.runner import Bench
from hw.bench.samples import Sample
from hw.bench.scenario import Expectation, load_scenario, shipped_scenarios
from hw.bench.target import Target
from hw.sim.emulators import EMULATED
from tests.support.cli import chargetide

MINE = """
about = "Mine"
duration = "30m"
timeline = [{ at = "0m", do = "plug" }]
expect = [{ from = "0m", until = "30m", that = "it charges", kw = 7.4 }]
"""
CALM = {"soc": 50, "reason_code": "waiting", "alerts": {}}


def test_the_shipped_set_covers_every_charger_car_link_and_fault():
    scenarios = dict(map(load_scenario, shipped_scenarios()))
    for name, scenario in scenarios.items():
        insist_on_room(name, scenario, scenario.speed)
    assert {s.charger for s in scenarios.values()} == set(EMULATED)
    assert {s.vehicle for s in scenarios.values()} >= {"serial", "obd", "ovms"}
    actions = {event.do for s in scenarios.values() for event in s.timeline}
    assert actions >= {"pull_cable", "noise", "reset", "sleep", "stick_relay", "restart"}
    listed = chargetide("bench", "list", "--json").json["scenarios"]
    assert [row["name"] for row in listed] == list(scenarios)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"plug"', '"explode"', "explode"),
        ('at = "0m"', "at = 5", 'write a time like "90s"'),
        ('at = "0m"', 'at = "2h"', "within the duration"),
        ('until = "30m"', 'until = "1h"', "past the duration"),
        ('until = "30m"', 'until = "0m"', "until must come after from"),
        ('until = "30m"', 'until = "5m"', "leaves nothing of 'it charges'"),
        (", kw = 7.4", "", "give kw"),
        ("kw = 7.4", "kw = [7, 1]", "lower bound first"),
        ("kw = 7.4", "bus_silent = true", "need an emulated"),
        ("kw = 7.4", 'within = "15s"', "give kw"),
        ("kw = 7.4", 'kw = 7.4, within = "1s"', "within"),
        ("kw = 7.4", "grid_kw = [0, 9]", "grid_kw needs a house"),
        ('"plug"', '"oven", until = "5m"', "oven needs a house"),
        ("kw = 7.4 }]", "most_battery_kwh = 0 }]\nhouse = {}", "needs house.battery_kw"),
        ("about", "house.sun_kv = 5\nabout", "did you mean house.sun_kw"),
        ("duration", "durration", "did you mean duration"),
        ("about", 'charger = "tesla"\nabout', "charger must be one of"),
        ("about", 'vehicle = "obd"\nprofile = "leaf"\nabout', "did you mean nissan_leaf"),
        ("about", "config.mqtt.port = 1\nabout", "set by the bench"),
        ("about", "version = 2\nabout", "version"),
    ],
)
def test_a_wrong_scenario_is_refused_before_anything_runs(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(MINE.replace(old, new))
    result = chargetide("bench", "run", tmp_path / "mine.toml", "--out", tmp_path / "out")
    assert result.code == 2 and message in result.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["grid-limt"], "did you mean grid-limit"),
        (["--attach"], "needs --broker"),
        (["--charger-port", "/dev/null"], "both ends"),
        (["--broker", "localhost:many"], "HOST:PORT"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    result = chargetide("bench", "run", *arguments)
    assert result.code == 2 and message in result.err


def failure(expected, odd_at_s, **odd):
    """Of a window from 60 to 180 s, with one odd sample that lasts ten seconds."""
    usual = {"kw": 0, "soc": 50, "plugged": True, "driving": False, "requests": 0, "status": CALM}
    usual["guest_kw"] = 7.4
    samples = [Sample(t, **usual | (odd if t == odd_at_s else {})) for t in range(0, 201, 10)]
    window = {"from": "1m", "until": "3m", "that": "so"}
    return judge(Expectation.model_validate(window | expected), samples, speed=1).failure


@pytest.mark.parametrize(
    ("expected", "odd"),
    [
        ({"kw": 0}, {"kw": 0.2}),
        ({"guest_kw": 7.4}, {"guest_kw": -3}),
        ({"guest_kw": [0, 8]}, {"guest_kw": None}),
        ({"soc": [40, 55]}, {"soc": 56}),
        ({"soc_error": 2}, {"soc": 53}),
        ({"soc_error": 2}, {"status": CALM | {"soc": None}}),
        ({"reason": "waiting"}, {"status": CALM | {"reason_code": "limit"}}),
        ({"no_alert": "charger"}, {"status": CALM | {"alerts": {"charger": "Lost."}}}),
        ({"no_alert": "*"}, {"status": CALM | {"alerts": {"clock": "Wrong."}}}),
        ({"no_alert": "*"}, {"status": {}}),
        ({"bus_silent": True}, {"requests": 1}),
    ],
)
def test_one_odd_moment_fails_a_window_unless_it_is_in_the_time_to_react(expected, odd):
    assert failure(expected, 170, **odd).startswith("at 2m50s")
    assert failure(expected, 60, **odd) is None
    assert failure(expected, 180, **odd) is None


def test_a_missing_alert_and_a_run_cut_short_fail():
    assert "no alert charger" in failure({"alert": "charger"}, 0)
    assert failure({"kw": 0, "until": "5m"}, 0) == "the run ended before this"


@pytest.mark.parametrize(
    ("name", "stall_s", "speeds"),
    [
        ("grid-limit", 0.3, [120]),
        ("grid-limit", 3, [120, 40]),
        ("house-oven", 0.3, [7.5]),
        ("house-oven", 0.5, [7.5, 2.5]),
        ("house-clouds", 0.3, [240, 80]),
    ],
)
def test_only_a_failure_on_a_stalled_computer_is_played_again(tmp_path, name, stall_s, speeds):
    played = []

    class Failing(Bench):
        def _play(self, name, scenario, speed):
            played.append(speed)
            return Result(name, scenario, speed, stall_s=stall_s, checks=[Check("so", "not so")])

    result = Failing(Target(("unused",), tmp_path), print).run(*load_scenario(name))
    assert (played, result.outcome, bool(result.note)) == (speeds, "failed", len(speeds) == 2)
