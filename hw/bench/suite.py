"""Plays a list of scenarios and writes their reports."""

import importlib.util
import logging
from collections.abc import Callable

from hw.bench.durations import format_duration
from hw.bench.judge import Result, insist_on_room
from hw.bench.junit import write_junit
from hw.bench.runner import Bench
from hw.bench.scenario import load_scenario, shipped_scenarios
from hw.bench.target import Target
from hw.devices import SetupError
from hw.sim.emulators import EMULATED
from hw.vehicles.obd.profile import load_profile


def play_all(names: list[str], target: Target, say: Callable[[str], None]) -> list[Result]:
    """Every file is checked before the first is played, and the reports are kept up to date."""
    scenarios = dict(map(load_scenario, names or shipped_scenarios()))
    if len(scenarios) < len(names):
        raise SetupError("two scenarios have the same name, so their reports would collide")
    for name, scenario in scenarios.items():
        insist_on_room(name, scenario, target.speed_for(scenario))
        if scenario.charger not in EMULATED:
            raise SetupError(f"{name}: charger must be one of {', '.join(EMULATED)}")
        if scenario.profile:
            load_profile(scenario.profile)
    logging.getLogger("paho").setLevel(logging.CRITICAL)  # it complains of each link that closes
    target.out.mkdir(parents=True, exist_ok=True)
    can_draw = importlib.util.find_spec("matplotlib") is not None
    if not can_draw:
        say("no pictures will be drawn: install the `plot` extra")
    bench, results = Bench(target, say), []
    for number, (name, scenario) in enumerate(scenarios.items(), start=1):
        real_s = scenario.duration / target.speed_for(scenario)
        say(f"[{number}/{len(scenarios)}] {name}, about {format_duration(real_s)}")
        results.append(result := bench.run(name, scenario))
        say(f"    {result.outcome}")
        write_junit(results, target.out / "junit.xml")
        if can_draw and result.samples:
            from hw.bench.plot import draw

            draw(result, target.out / f"{name}.png")
    return results
