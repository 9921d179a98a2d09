"""Plays the messages of very many cars to a real `chargetide fleet run`, through mosquitto."""

import contextlib
import json
import random
import tempfile
import time
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
import typer
from paho.mqtt.enums import CallbackAPIVersion

from controller.cli.output import JsonOption
from controller.time import HOUR_S, iso
from hw.sim.broker import LOOPBACK, Mosquitto
from trials.fleet.depot import GROUP
from trials.fleet.launcher import CoordinatorProcess
from trials.harness.process import PATIENCE_S, PROGRAM, cpu_seconds, kernel_figure, wait_for
from trials.harness.report import Report, progress

BROKER_OPTIONS = "allow_anonymous true\nmax_queued_messages 100000"
CAP_KW_A_CAR = 2.6
PRICES = [0.3] * 3 + [0.1] * 5 + [0.2] * 16  # by hour from now
LONGEST_LAG_S = 30  # half the time in which a car must answer


class Crowd:
    """One connection speaks for all. Each car answers, reports and bids as a controller does."""

    def __init__(self, port: int, cars: int) -> None:
        self.names = [f"car{number}" for number in range(cars)]
        self.serials: dict[str, int] = {}
        self.schedules = 0
        self.sent: list[float] = []  # when each message was
        self._chance = random.Random(0)
        self._bids: dict[str, dict[str, Any]] = {}
        self.client = paho.Client(CallbackAPIVersion.VERSION2)
        self.client.max_inflight_messages_set(0)
        self.client.on_message = self._answer
        self.client.connect(LOOPBACK, port)
        self.client.subscribe("+/grid/command", 1)
        self.client.loop_start()

    def bid(self, name: str, changes: bool) -> None:
        if changes:
            self._bids[name] = self._new_bid()
        held = {GROUP: self.serials[name]} if name in self.serials else {}
        self._send(name, "bid", self._bids[name] | {"time": iso(time.time()), "schedules": held})

    def _new_bid(self) -> dict[str, Any]:
        chance, now = self._chance, time.time()
        plugged, worth = chance.random() < 0.8, chance.lognormvariate(-1.2, 0.4)
        blocks = [
            {"start": iso(now + hours * HOUR_S), "kwh": chance.uniform(2, 13), "need": "plan"}
            | {"worth_per_kwh": worth * share}
            for hours, share in ((3, 1), (5, 0.7), (7, 0.5))[: chance.randint(0, 3)]
        ]
        if chance.random() < 0.02:
            blocks.insert(0, {"start": iso(now), "kwh": 4, "need": "reserve"})
        return {
            "groups": [GROUP],
            "plugged": plugged,
            "power_kw": 0,
            "least_kw": 1.38,
            "top_kw": 7.36,
            "blocks": blocks * plugged,
            "per_kwh": PRICES * plugged,
            "home_chance": [round(0.95**hour, 2) for hour in range(24)] * plugged,
        }

    def _answer(self, _: paho.Client, __: Any, message: paho.MQTTMessage) -> None:
        name, command = message.topic.partition("/")[0], json.loads(message.payload)
        self._send(name, "ack", {"id": command["id"], "accepted": True, "reason": "accepted"})
        before, self.serials[name] = self.serials.get(name), command["serial"]
        if before == command["serial"]:
            return
        self.schedules += 1
        self.bid(name, changes=False)
        if before:
            report = {"id": f"{GROUP}-{before}", "kept": True, "time": iso(time.time())}
            zeros = "imported_kwh exported_kwh peak_kw duration_s unobserved_s unmetered_s broken_s"
            self._send(name, "report", report | {"reason": ""} | dict.fromkeys(zeros.split(), 0))

    def _send(self, name: str, kind: str, document: dict[str, Any]) -> None:
        is_bid = kind == "bid"
        self.client.publish(f"{name}/grid/{kind}", json.dumps(document), int(not is_bid), is_bid)
        self.sent.append(time.monotonic())


def flood(cars: int, bids_per_s: float, seconds: float, report: Report) -> None:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(BROKER_OPTIONS))
        crowd = Crowd(broker.port, cars)
        stack.callback(crowd.client.disconnect)
        for name in crowd.names:
            crowd.bid(name, changes=True)
        coordinator = CoordinatorProcess(folder, broker.settings, cap_kw=CAP_KW_A_CAR * cars)
        stack.callback(coordinator.kill)
        began = time.monotonic()
        pid = coordinator.start(PROGRAM, "fleet", "run", "--config")
        wait_for("every car's schedule", lambda: len(crowd.serials) == cars, 3 * PATIENCE_S)
        report.note("cars", cars)
        report.note("from the start until all hold a schedule, s", time.monotonic() - began)
        progress("every car has a schedule")

        chance, began, cpu_s = random.Random(1), time.monotonic(), cpu_seconds(pid)
        sent, schedules = len(crowd.sent), crowd.schedules
        for second in range(int(seconds)):
            for _ in range(int(bids_per_s)):  # one in ten is a plug-in or a departure
                crowd.bid(chance.choice(crowd.names), changes=chance.random() < 0.1)
            time.sleep(max(began + second + 1 - time.monotonic(), 0))
        took_s, total = time.monotonic() - began, len(crowd.sent)
        report.note("messages a second", (total - sent) / took_s)
        report.note("schedules a second", (crowd.schedules - schedules) / took_s)
        report.note("share of one core", (cpu_seconds(pid) - cpu_s) / took_s)

        def caught_up() -> bool:
            time.sleep(0.5)
            return bool(coordinator.status()["traffic"]["heard"] >= total)

        with contextlib.suppress(TimeoutError):
            wait_for("the last message", caught_up, 2 * LONGEST_LAG_S)
        report.below(
            "from the last message until all are shown as handled, s",
            time.monotonic() - began - took_s,
            2 * LONGEST_LAG_S,
        )
        status = coordinator.status()
        traffic = status["traffic"]
        report.below("longest wait of a message, s", traffic["longest_lag_s"], LONGEST_LAG_S)
        report.below("messages dropped or refused", traffic["dropped"] + traffic["unusable"], 1)
        report.below("cars taken for silent", status["states"]["silent"], 1)
        report.require("the cap is assured", bool(status["assured_until"]), "it is not")
        report.note("peak memory, MB", kernel_figure(pid, "status", "VmHWM") * 1024 / 1e6)


def main(
    cars: int = 10_000, bids_per_s: float = 200, seconds: float = 120, as_json: JsonOption = False
) -> None:
    """Measure whether the coordinator keeps up."""
    report = Report()
    flood(cars, bids_per_s, seconds, report)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
