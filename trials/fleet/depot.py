"""Runs some of the fleet's controllers in one process, on a clock that the trial advances."""

import contextlib
import multiprocessing
import random
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest import mock

from controller.config import Config
from controller.control.plan import Plan, PlanRequest, make_plan
from controller.service.daemon import Daemon
from controller.service.devices import Devices, PollWakeup
from controller.service.kernel_cache import warm_up
from hw.backends import charger_capabilities
from hw.clock import ManualClock
from hw.device_settings import BrokerSettings
from hw.sim.car import SimulatedCar
from hw.sim.direct import SimulatedCharger, SimulatedVehicle
from trials.harness.process import PATIENCE_S, wait_for
from trials.harness.synthetic import ZONE

GROUP = "street"
NIGHT = 1_767_661_200  # 02:00 on a Tuesday
SHARE_THE_INTERPRETER_S = 0.0005
CARS_A_PROCESS = 50  # paho waits with select(), which takes no handle above 1023


@contextlib.contextmanager
def depots(
    target: Callable[..., None], cars: int, *arguments: object
) -> Iterator[Callable[[object], list[Any]]]:
    """Runs `target(pipe, numbers, *arguments)` in processes. Yields a function to ask them all."""
    context = multiprocessing.get_context("spawn")
    pipes, processes = [], []
    for first in range(0, cars, CARS_A_PROCESS):
        ours, theirs = context.Pipe()
        numbers = range(first, min(first + CARS_A_PROCESS, cars))
        process = context.Process(target=target, args=(theirs, numbers, *arguments), daemon=True)
        process.start()
        theirs.close()
        pipes.append(ours)
        processes.append(process)

    def ask(question: object) -> list[Any]:
        for pipe in pipes:
            pipe.send(question)
        return [pipe.recv() for pipe in pipes]

    yield ask
    for pipe in pipes:
        pipe.send(None)
    for process in processes:
        process.join()


class Member:
    def __init__(self, config: Config, clock: ManualClock, soc: float) -> None:
        self.car = SimulatedCar(config.battery.rating, clock, soc)
        self.wakeup = PollWakeup()
        charger = SimulatedCharger(self.car, charger_capabilities(config.charger, self.car.rating))
        devices = Devices(SimulatedVehicle(self.car), charger, self.wakeup)
        self.daemon = Daemon(config, clock, devices)

    def settled(self) -> bool:
        """Whether its plan includes every command, and its charger follows the setpoint."""
        view = self.daemon.view
        planned = (
            view.plan is not None
            and view.plan.request.constraints.commands is view.constraints.commands
        )
        return planned and (self.car.power_kw > 0) == (view.set_kw > 0)


def serve(pipe: Connection, numbers: range, broker: BrokerSettings, delay_s: float) -> None:
    """Moves the clock by each number of seconds received, and answers with the power drawn."""
    warm_up()
    sys.setswitchinterval(SHARE_THE_INTERPRETER_S)
    clock = ManualClock(NIGHT)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(mock.patch("controller.service.jobs.make_plan", _one_at_a_time()))
        members = []
        for number in numbers:
            random.seed(number)  # the daemon draws its random delays from here
            config = _config(number, folder, broker, delay_s)
            members.append(Member(config, clock, soc=random.uniform(25, 45)))
            stack.enter_context(members[-1].daemon)

        def step() -> bool:
            for member in members:
                member.daemon.step()
            return all(member.settled() for member in members)

        while True:
            while not pipe.poll(0.02):
                step()
            if (seconds := pipe.recv()) is None:
                return
            clock.advance(seconds)
            for member in members:
                member.wakeup.wake()
            wait_for("the controllers", step, 5 * PATIENCE_S)
            pipe.send(sum(member.car.power_kw for member in members))


def _one_at_a_time() -> Callable[[PlanRequest], Plan | None]:
    """Fifty solves at once would starve the control loops, which in real cars share no CPU."""
    turn = threading.Lock()

    def plan(request: PlanRequest) -> Plan | None:
        with turn:
            return make_plan(request)

    return plan


def _config(number: int, folder: Path, broker: BrokerSettings, delay_s: float) -> Config:
    mqtt = {"prefix": f"car{number}", "groups": [GROUP], "home_assistant": False}
    return Config.model_validate(
        {
            "timezone": ZONE.key,
            "state_dir": folder / str(number),
            "trust_clock": True,
            "charger": {"backend": "simulated", "random_delay_s": delay_s},
            "mqtt": broker.model_dump() | mqtt,
            "web": {"enabled": False},
        }
    )
