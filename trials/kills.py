"""Kills a busy controller at random instants, and checks that nothing acknowledged is lost."""

import contextlib
import itertools
import math
import random
import shutil
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import typer

from controller.cli.output import JsonOption
from controller.config import Config, load_config
from controller.control.history.saved_state import Changes, SavedState
from controller.demo.synthetic_prices import synthetic_prices
from controller.habits.history import History
from controller.habits.learning import learn
from controller.service.store import Store, seed_history
from controller.service.store.repair import damaged_copies
from controller.service.store.schema import FILE_NAME
from controller.time import DAY_S, HOUR_S, QUARTER_S, iso
from hw.clock import Clock, ScaledClock
from hw.sim.broker import Mosquitto
from trials.harness.operator import Operator
from trials.harness.process import Running, running, wait_for, write_config
from trials.harness.report import Report, progress
from trials.harness.synthetic import ZONE, past_history

START = 1_767_600_000  # a Monday morning
SPEED = 120  # so that trips, plug-ins and solves fall within the trial
WHILE_STARTING = 0.15  # the share of the kills that do not wait for it to be up
BUSY_S = 1.0  # on average
MAX_UNANSWERED = 4
STANDING = 30


@dataclass
class Expected:
    """What the controller has acknowledged, or had stored before, and so must still know."""

    history: History
    accepted: set[str] = field(default_factory=set)  # in this round
    standing: set[str] = field(default_factory=set)
    cancelled: set[str] = field(default_factory=set)
    prices: dict[float, float] = field(default_factory=dict)  # by start

    def missing_from(self, saved: SavedState, history: History) -> list[str]:
        held = {command.id for command in saved.commands.items}
        logged = {entry.id for entry in saved.accepted}
        prices = {start: per_kwh for start, _, per_kwh in saved.prices}
        lost = [f"command {id} is gone" for id in self.standing - held]
        lost += [f"cancelled command {id} is back" for id in self.cancelled & held]
        lost += [f"command {id} is not in the audit log" for id in self.accepted - logged]
        lost += [
            f"the price at {iso(t)} is gone" for t, p in self.prices.items() if prices.get(t) != p
        ]
        for name in ("trips", "sessions", "charges"):
            starts = {record.start for record in getattr(history, name)}
            if any(record.start not in starts for record in getattr(self.history, name)):
                lost.append(f"some {name} are gone")
        return lost + ["the habits are gone"] * (saved.habits is None)


class Traffic:
    """Limits, the driver's deadlines, cancellations and prices, as fast as they are answered."""

    def __init__(self, operator: Operator, clock: Clock, expected: Expected, seed: int) -> None:
        self.operator, self._clock, self._expected = operator, clock, expected
        self._chance, self._numbers = random.Random(seed), itertools.count()
        self._sent: dict[str, dict[str, Any]] = {}
        self._prices: dict[str, tuple[float, float]] = {}
        self.acknowledged = 0

    def flow(self, until: float) -> None:
        while time.monotonic() < until:
            if len(self._sent) - len(self.operator.answers) < MAX_UNANSWERED:
                self._send()
            time.sleep(0.001)

    def settle(self) -> None:
        """Update what is expected, once the MQTT last will shows that all acks have arrived."""
        wait_for("the last will", lambda: not self.operator.online)
        expected = self._expected
        expected.accepted = {a.id for a in self.operator.answers if a.accepted and a.id}
        self.acknowledged += len(expected.accepted)
        for id, command in self._sent.items():
            acknowledged = id in expected.accepted
            if id in self._prices:
                start, per_kwh = self._prices[id]
                expected.prices.pop(start, None)  # unanswered, it may or may not have been taken
                expected.prices |= {start: per_kwh} if acknowledged else {}
            elif acknowledged and command["type"] == "cancel":
                expected.cancelled.add(command["target"])
            elif acknowledged:
                expected.standing.add(id)
        self.operator.answers.clear()
        self._sent, self._prices = {}, {}

    def _send(self) -> None:
        chance, standing = self._chance, self._expected.standing
        number = next(self._numbers)
        start = (self._clock.now() // QUARTER_S + chance.randrange(4 * 96, 6 * 96)) * QUARTER_S
        source, command = "grid", dict[str, Any]()
        if len(standing) > chance.randrange(STANDING):
            target = min(standing, key=lambda id: int(id.split("-")[1]))
            standing.remove(target)
            source, command = target.split("-")[0], {"type": "cancel", "target": target}
        elif chance.random() < 0.5:
            command = {
                "type": "limit",
                "max_kw": 0,
                "start": iso(start),
                "end": iso(start + HOUR_S),
            }
        elif chance.random() < 0.2:
            source = "driver"  # one for the same instant would replace it
            command = {"type": "ready_by", "soc": 50, "time": iso(start + number % QUARTER_S)}
        else:
            per_kwh = round(chance.uniform(0.05, 0.3), 4)
            command, self._prices[f"grid-{number}"] = _price_event(start, per_kwh), (start, per_kwh)
        id = f"{source}-{number}"
        self._sent[id] = command
        self.operator.command(source, {"id": id, **command})


def _price_event(start: float, per_kwh: float) -> dict[str, Any]:
    """Prices are acknowledged only when they come as an OpenADR event."""
    return {
        "programID": "trial",
        "payloadDescriptors": [{"payloadType": "PRICE", "units": "KWH", "currency": "EUR"}],
        "intervalPeriod": {"start": iso(start), "duration": "PT15M"},
        "intervals": [{"id": 0, "payloads": [{"type": "PRICE", "values": [per_kwh]}]}],
    }


def prepare(config: Config) -> History:
    history = past_history(START, 60)
    seed_history(config.state_dir, history)
    with contextlib.closing(Store(config)) as store:
        prices = synthetic_prices(START - DAY_S, 3, ZONE, seed=0)
        store.save(Changes(habits=learn(history, START, config), prices=[prices]))
    return history


def inspect(config: Config, expected: Expected) -> tuple[list[str], list[str]]:
    """What is lost, and what is wrong with the store.

    It opens a copy, so that the next start is the one to recover from a half-made change.
    """
    with tempfile.TemporaryDirectory() as folder:
        for file in config.state_dir.glob(f"{FILE_NAME}*"):
            shutil.copy(file, folder)
        copy = config.model_copy(update={"state_dir": Path(folder)})
        with contextlib.closing(Store(copy)) as store:
            saved, history = store.load(), store.history()
    lost, expected.history = expected.missing_from(saved, history), history
    # A command that was stored but not acknowledged is active too, and is cancelled later.
    expected.standing = {command.id for command in saved.commands.items}
    return lost, [trouble for trouble in (store.failure, store.repair) if trouble]


def kill_at_random(
    controller: Running, operator: Operator, traffic: Traffic, within_s: float | None, share: float
) -> float | None:
    """With `within_s` it is killed as it starts. Otherwise this returns how long starting took."""
    if within_s:
        time.sleep(within_s * share)
        return None
    wait_for("the controller", lambda: operator.online or controller.process.poll() is not None)
    started_s = controller.age_s
    traffic.flow(time.monotonic() - BUSY_S * math.log(1 - share))
    return started_s


def run(kills: int, seed: int) -> Report:
    chance, clock = random.Random(seed), ScaledClock(START, SPEED, time.monotonic())
    lost: list[str] = []
    damaged: list[str] = []
    crashes: list[str] = []
    start_s, early, mid_write = 0.0, 0, 0
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto() as broker,
        Operator(broker.settings) as operator,
    ):
        path = write_config(Path(folder), mqtt=broker.settings.model_dump(exclude_unset=True))
        config = load_config(path)
        expected = Expected(prepare(config))
        traffic = Traffic(operator, clock, expected, seed)
        journal = config.state_dir / f"{FILE_NAME}-journal"
        for number in range(1, kills + 1):
            within_s = start_s if chance.random() < WHILE_STARTING else None
            with running(path, clock.environment()) as controller:
                took_s = kill_at_random(controller, operator, traffic, within_s, chance.random())
                ended = controller.process.poll() is not None
            start_s, early = took_s or start_s, early + (took_s is None)
            traffic.settle()
            # A journal starts with zeros unless it has a change to roll back.
            mid_write += took_s is not None and any(journal.read_bytes()[:1])
            missing, store_errors = inspect(config, expected)
            lost += [f"kill {number}: {what}" for what in missing]
            damaged += [f"kill {number}: {what}" for what in store_errors]
            log = controller.log.read_text()
            crashes += [f"kill {number}: {log[-500:]}"] * (ended or "Traceback" in log)
            if number % 10 == 0:
                progress(f"{number} kills, {traffic.acknowledged} acknowledged, {len(lost)} lost")
        damaged += [
            f"the controller set aside {copy.name}" for copy in damaged_copies(config.state_dir)
        ]

    report = Report()
    report.note("kills", kills)
    report.note("while it was starting", early)
    report.note("in the middle of a write", mid_write)
    report.note("commands acknowledged", traffic.acknowledged)
    report.require("it was busy", traffic.acknowledged > 0, "nothing was acknowledged")
    report.none("things lost", lost)
    report.none("stores that did not open whole", damaged)
    report.none("crashes", crashes)
    return report


def main(kills: int = 300, seed: int = 0, as_json: JsonOption = False) -> None:
    """Kill a busy `chargetide run` again and again. It takes about two seconds a kill."""
    run(kills, seed).finish(as_json)


if __name__ == "__main__":
    typer.run(main)
