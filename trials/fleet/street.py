"""A street of real controllers on simulated cars, which come home through one evening."""

import contextlib
import logging
import random
import tempfile
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from controller.config import Config
from controller.service.daemon import Daemon
from controller.service.devices import Devices
from controller.service.kernel_cache import warm_up
from controller.time import HOUR_S, MINUTE_S
from hw.backends import charger_capabilities
from hw.clock import ManualClock
from hw.device_settings import BrokerSettings
from hw.sim.car import SimulatedCar
from hw.sim.direct import SimulatedCharger, SimulatedVehicle
from trials.fleet.depot import GROUP, NIGHT
from trials.harness.synthetic import ZONE

START = NIGHT - 4 * HOUR_S  # 22:00
RESERVE_SOC = 20
TOP_KW = 7.4


class Sample(NamedTuple):
    """The truth about one car."""

    power_kw: float
    soc: float
    plugged: bool
    shares: bool
    connected: bool  # or gone offline on purpose
    starts: int
    schedules: int


class StickyCharger(SimulatedCharger):
    stuck = False

    def set_power(self, kw: float) -> None:
        if not (self.stuck and self.car.power_kw > kw):
            super().set_power(kw)


class Household:
    """By its number, a car does not share, comes home low, leaves, sticks or goes offline."""

    def __init__(
        self, number: int, folder: Path, broker: BrokerSettings, clock: ManualClock, hours: float
    ) -> None:
        chance, self._clock = random.Random(number), clock
        self.shares = number % 10 != 3
        mqtt = {"prefix": f"car{number}", "groups": [GROUP], "share_flexibility": self.shares}
        config = Config.model_validate(
            {
                "timezone": ZONE.key,
                "state_dir": folder / str(number),
                "trust_clock": True,
                "battery": {"reserve_soc": RESERVE_SOC, "charge_kw": TOP_KW},
                "charger": {"backend": "simulated", "current_steps": number % 2 == 0},
                "mqtt": broker.model_dump() | mqtt | {"home_assistant": False},
                "web": {"enabled": False},
            }
        )
        soc = chance.uniform(10, 18) if number % 5 == 1 else chance.uniform(30, 70)
        self.car = SimulatedCar(config.battery.rating, clock, soc)
        self.car.unplug()
        self.charger = StickyCharger(
            self.car, charger_capabilities(config.charger, self.car.rating)
        )
        self.daemon = Daemon(
            config, clock, Devices(SimulatedVehicle(self.car), self.charger), False
        )

        arrives = START + 5 * MINUTE_S + 0.7 * hours * HOUR_S * chance.random() ** 2
        later = arrives + chance.uniform(0.2, 1) * HOUR_S
        self._events: list[tuple[float, Callable[[], None]]] = [(arrives, self.car.plug)]
        if number % 10 == 4:
            self._events.append((later, self.car.unplug))
        if number % 25 == 5:
            self._events.append((later, self._go_offline))
        if number % 50 == 7:
            self._events.append((arrives, self._stick))
        self._is_offline = False
        self._serials: set[int] = set()

    def step(self) -> Sample:
        while self._events and self._events[0][0] <= self._clock.now():
            self._events.pop(0)[1]()
        self.daemon.step()
        view, gateway = self.daemon.view, self.daemon.gateway
        self._serials |= {step.serial for step in view.constraints.commands.items[-1:]}
        truth = self.car.reading()
        return Sample(
            truth.power_kw or 0.0,
            truth.soc or 0.0,
            bool(truth.plugged),
            self.shares,
            self._is_offline or bool(gateway and gateway.link.connected),
            view.switch.starts,
            len(self._serials),
        )

    def _go_offline(self) -> None:
        self._is_offline = True
        if self.daemon.gateway:
            self.daemon.gateway.link.close()

    def _stick(self) -> None:
        self.charger.stuck = True


def serve_street(pipe: Connection, numbers: range, broker: BrokerSettings, hours: float) -> None:
    """Sets the clock to each time received, and answers with a sample of every car."""
    logging.disable(logging.WARNING)
    warm_up()
    clock = ManualClock(START)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        homes = [Household(number, folder, broker, clock, hours) for number in numbers]
        for home in homes:
            stack.enter_context(home.daemon)
        while (time := pipe.recv()) is not None:
            clock.advance(time - clock.now())
            pipe.send([home.step() for home in homes])
