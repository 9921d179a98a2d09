"""Plays a list of scenarios and writes their reports."""

import importlib.util
import logging
import statistics
from collections.abc import Callable

from hw.bench.durations import format_duration
from hw.bench.judge import Result
from hw.bench.junit import write_junit
from hw.bench.runner import Bench
from hw.bench.scenario import load_scenario, shipped_scenarios
from hw.bench.target import Target
from hw.bench.validation import Codes, validate_scenario
from hw.countdown import countdown
from hw.devices import SetupError

START_AND_STOP_S = 5.0


def play_all(
    names: list[str], target: Target, codes: Codes, say: Callable[[str], None]
) -> list[Result]:
    """Every file is checked before the first is played, and the reports are kept up to date."""
    scenarios = dict(map(load_scenario, names or shipped_scenarios()))
    if len(scenarios) < len(names):
        raise SetupError("two scenarios have the same name, so their reports would collide")
    for name, scenario in scenarios.items():
        validate_scenario(name, scenario, target, codes)
    logging.getLogger("paho").setLevel(logging.CRITICAL)  # it complains of each link that closes
    target.out.mkdir(parents=True, exist_ok=True)
    can_draw = importlib.util.find_spec("matplotlib") is not None
    if not can_draw:
        say("no pictures will be drawn: install the `plot` extra")
    bench, results = Bench(target, say), list[Result]()
    playing_s = [
        0 if target.cannot_run(scenario) else scenario.duration / target.speed_for(scenario)
        for scenario in scenarios.values()
    ]
    for number, (name, scenario) in enumerate(scenarios.items(), start=1):
        real_s = scenario.duration / target.speed_for(scenario)
        say(f"[{number}/{len(scenarios)}] {name}, about {format_duration(real_s)}")
        with countdown("in all, about", _left_s(playing_s[number - 1 :], results)):
            results.append(result := bench.run(name, scenario))
        say(f"    {result.outcome}")
        write_junit(results, target.out / "junit.xml")
        if can_draw and result.samples:
            from hw.bench.plot import draw

            draw(result, target.out / f"{name}.png")
    return results


def _left_s(playing_s: list[float], results: list[Result]) -> float:
    """Each scenario also starts and stops the controller, which is timed from those played."""
    extra_s = [
        result.real_s - result.scenario.duration / result.speed
        for result in results
        if not result.skipped
    ]
    each_s = statistics.median(extra_s or [START_AND_STOP_S])
    return sum(seconds + each_s for seconds in playing_s if seconds)
