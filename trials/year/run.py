"""One seeded run: builds its world, and steps it through the days."""

import contextlib
import logging
import random
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from controller.config import Config
from controller.time import DAY_S
from hw.clock import ManualClock
from hw.sim.car import SimulatedCar
from hw.sim.commuter import commuter_drives
from trials.harness.card import mounted_card
from trials.harness.report import Report
from trials.harness.synthetic import ZONE
from trials.year.computer import Computer
from trials.year.faults import FaultSchedule
from trials.year.hardware import Hardware
from trials.year.judge import Judge
from trials.year.resources import Resources
from trials.year.setups import deal
from trials.year.world import World

# Three days before each change of the clocks.
STARTS = datetime(2026, 3, 26, tzinfo=ZONE), datetime(2026, 10, 22, tzinfo=ZONE)
RANDOM_DELAY_S = 120


@contextlib.contextmanager
def world_of(days: int, seed: int) -> Iterator[World]:
    setup, clock = deal(seed), ManualClock(STARTS[seed % 2].timestamp())
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        card = stack.enter_context(mounted_card(scratch / "card"))
        settings = {
            "timezone": ZONE.key,
            "state_dir": card.folder / "state",
            "battery": setup.battery,
            "web": {"enabled": False},
        }
        rating = Config.model_validate(settings).battery.rating
        car = SimulatedCar(rating, clock, quirks=setup.quirks)
        hardware = Hardware(setup, car, scratch, stack)
        sections = hardware.config
        sections["charger"] |= {"random_delay_s": RANDOM_DELAY_S}
        computer = Computer(Config.model_validate(settings | sections), clock, scratch)
        drives = commuter_drives(clock.now(), days, ZONE, seed)
        world = World(setup, car, hardware, computer, card, drives, random.Random(seed), days)
        stack.callback(world.cut_power)
        yield world


def run(days: int, seed: int) -> Report:
    random.seed(seed)  # the daemon draws its random delays from here
    report, resources = Report(), Resources()
    with world_of(days, seed) as world:
        start, judge = world.now, Judge(world)
        faults = FaultSchedule(world, days, random.Random(f"faults {seed}"))
        logging.getLogger().addHandler(judge)
        for day in range(1, days + 1):
            while world.now < start + day * DAY_S:
                faults.begin_due()
                world.step()
                judge.watch(kind.name for kind in faults.active)
                world.advance(judge.limits.longest_step_s)
            resources.sample()
        faults.end_all()
        report.note("setup", world.setup.name)
        report.note("days", days)
        report.note("faults", len(faults.begun))
        judge.conclude(report, days)
    resources.conclude(report)
    return report
