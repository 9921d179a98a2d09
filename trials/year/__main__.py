import contextlib
import logging
import random
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import typer

from controller.cli.output import JsonOption
from controller.config import Config
from controller.config.folders import cache_folder
from controller.service.kernel_cache import prepare_cache, warm_up
from controller.service.store.schema import FILE_NAME
from controller.time import DAY_S, MINUTE_S
from hw.clock import ManualClock
from hw.sim.broker import Mosquitto
from hw.sim.car import Drive, SimulatedCar
from hw.sim.commuter import commuter_drives
from trials.harness.card import mounted_card, own_mounts
from trials.harness.operator import Operator
from trials.harness.report import Report, progress
from trials.harness.synthetic import ZONE
from trials.year.computer import Computer
from trials.year.faults import KINDS, Schedule
from trials.year.judge import Judge
from trials.year.resources import Resources
from trials.year.world import World

START = datetime(2026, 3, 26, tzinfo=ZONE).timestamp()  # three days before summer time
SETTINGS = {
    "timezone": ZONE.key,
    # A commute takes a third of it, so that a night without charging shows.
    "battery": {"capacity_kwh": 30, "charge_kw": 3.7},
    "charger": {"backend": "simulated", "random_delay_s": 120},
    "web": {"enabled": False},
}


@contextlib.contextmanager
def world_of(drives: list[Drive], days: int, chance: random.Random) -> Iterator[World]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        mounted_card(Path(scratch) / "card") as card,
        Mosquitto() as broker,
        Operator(broker.settings) as operator,
    ):
        own = {"state_dir": card.folder / "state", "mqtt": broker.settings.model_dump()}
        config, clock = Config.model_validate(SETTINGS | own), ManualClock(START)
        car = SimulatedCar(config.battery.rating, clock, drives=drives)
        computer = Computer(config, car, Path(scratch))
        try:
            yield World(clock, car, computer, card, broker, operator, chance, days)
        finally:
            computer.cut_power()


def run(days: int, seed: int) -> Report:
    chance, drives = random.Random(seed), commuter_drives(START, days, ZONE, seed)
    random.seed(seed)  # the daemon draws its random delays from here
    schedule, judge, resources = Schedule(START, days, chance), Judge(drives), Resources()
    logging.getLogger().addHandler(judge)
    report = Report()
    with world_of(drives, days, chance) as world:
        for day in range(1, days + 1):
            for _ in range(DAY_S // MINUTE_S):
                schedule.apply(world)
                world.run_the_minute()
                judge.watch(world, schedule.active)
                world.advance()
            resources.sample()
            if day % 10 == 0:
                progress(f"day {day} of {days}: {judge.findings[-2:] or 'nothing wrong'}")
        store_mb = (world.computer.config.state_dir / FILE_NAME).stat().st_size / 1e6
        schedule.mend_all()

    report.note("days", days)
    report.note("faults", len(schedule.begun))
    report.none("kinds of fault left out", [k.name for k in KINDS if k not in schedule.begun])
    judge.conclude(report)
    resources.conclude(report)
    report.note("size of the store at the end, MB", store_mb)
    return report


def main(days: int = typer.Option(365, min=3), seed: int = 0, as_json: JsonOption = False) -> None:
    """Run the daemon through a simulated year of faults. It takes about a second a day."""
    own_mounts()
    prepare_cache(cache_folder())
    warm_up()
    run(days, seed).finish(as_json)


if __name__ == "__main__":
    typer.run(main)
