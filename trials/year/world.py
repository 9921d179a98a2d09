"""The car, its computer, the broker and the grid operator, in lockstep."""

import itertools
import random
from dataclasses import dataclass, field
from typing import Any

from controller.demo.price_publisher import PricePublisher
from controller.demo.synthetic_prices import synthetic_prices
from controller.time import HOUR_S, MINUTE_S, iso
from hw.clock import ManualClock
from hw.sim.broker import Mosquitto
from hw.sim.car import SimulatedCar
from trials.harness.card import Card
from trials.harness.operator import Answer, Operator
from trials.harness.process import wait_for
from trials.harness.synthetic import ZONE
from trials.year.computer import Computer

LIMITS_A_DAY = 1.5
CAPS_KW = (0, 0, 2, 4.2)


@dataclass
class GridLimit:
    id: str
    start: float
    end: float
    max_kw: float
    saved: bool
    beyond_reach: str | None = None  # why the controller can no longer know of it


@dataclass
class World:
    clock: ManualClock
    car: SimulatedCar
    computer: Computer
    card: Card
    broker: Mosquitto
    operator: Operator
    chance: random.Random
    days: int
    online: bool = True
    powered: bool = True
    limits: list[GridLimit] = field(default_factory=list)  # accepted, and not yet over

    def __post_init__(self) -> None:
        prices = synthetic_prices(self.clock.now(), self.days + 2, ZONE, seed=0)
        self._feed = PricePublisher(prices, self.computer.config)
        self._numbers = itertools.count()

    def run_the_minute(self) -> None:
        if self.powered and not self.computer.daemon:
            self.computer.boot()
            self.connect()
        if self.online and (news := self._feed.news(self.clock.now())):
            self.operator.prices(news)
            self.deliver()
        if self.chance.random() < LIMITS_A_DAY / (24 * 60):
            self._send_limit()
        if self.computer.daemon:
            self.computer.daemon.step()

    def advance(self) -> None:
        self.clock.advance(MINUTE_S)
        self.computer.advance(MINUTE_S)
        self.limits = [limit for limit in self.limits if limit.end > self.clock.now()]

    def cut_power(self) -> None:
        self.computer.cut_power()
        for limit in self.limits:
            if not limit.saved:
                limit.beyond_reach = "it was acknowledged as not saved, and the power was cut"

    def connect(self) -> None:
        """Simulated time stands still until the link is as the broker's state would have it."""
        daemon = self.computer.daemon
        if self.online:
            wait_for("the operator's link", lambda: self.operator.link.connected)
        if daemon and (gateway := daemon.gateway):
            wait_for("the controller's link", lambda: gateway.link.connected == self.online)
            self.deliver()

    def deliver(self) -> None:
        """Messages keep their order, so an answer to one shows that those before it have come."""
        self.ask({"type": "ping"})

    def ask(self, command: dict[str, Any]) -> Answer | None:
        daemon, id = self.computer.daemon, str(next(self._numbers))
        if not (daemon and self.online):
            return None
        self.operator.answers.clear()
        self.operator.command("grid", {"id": id, **command})

        def answered() -> Answer | None:
            daemon.step()
            return self.operator.answer_to(id)

        return wait_for(f"an answer to {command}", answered)

    def _send_limit(self) -> None:
        chance = self.chance
        start = self.clock.now() + chance.choice((0, chance.randrange(12 * 60))) * MINUTE_S
        end = start + chance.randrange(15, 3 * HOUR_S // MINUTE_S) * MINUTE_S
        max_kw = chance.choice(CAPS_KW)
        command = {"type": "limit", "max_kw": max_kw, "end": iso(end)}
        answer = self.ask(command | ({"start": iso(start)} if start > self.clock.now() else {}))
        if answer and answer.accepted:
            saved = "could not be saved" not in answer.reason
            self.limits.append(GridLimit(str(answer.id), start, end, max_kw, saved))
