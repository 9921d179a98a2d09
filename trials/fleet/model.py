"""The coordinator's core among model cars, on a network that delays, reorders and loses messages.

A model car judges schedules with the controller's own code. It draws all that it may, and is as
slow to react as a real one may be.
"""

import heapq
import itertools
import json
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controller.config import Config
from controller.control.commands import messages
from controller.control.commands.active import ActiveCommands
from controller.control.commands.validation import apply_command
from controller.control.constraints import REACTION_S, Constraints
from controller.errors import InputError
from controller.fleet.coordinator.config import FleetConfig
from controller.fleet.coordinator.core import Coordinator, Outgoing
from controller.fleet.coordinator.store import decode, encode
from controller.habits.history import History
from controller.habits.learning import learn
from controller.time import HOUR_S, MINUTE_S, iso

GROUP = "street"
EVENING = 1_767_632_400  # 18:00 on a Monday, in Copenhagen
TICK_S = 15
PRICES = [0.3] * 7 + [0.05] * 4 + [0.3] * 13  # by hour from EVENING
_SETTINGS = Config(timezone="UTC")
_RULES = Constraints(_SETTINGS, (0.0, 1.0), learn(History(), EVENING, _SETTINGS))


@dataclass(eq=False)
class ModelCar:
    name: str
    least_kw: float = 7.4
    top_kw: float = 7.4
    shares: bool = True
    plugged: bool = False
    need: str = "plan"
    wanted_kwh: float = 0.0
    worth_per_kwh: float = 0.2
    in_group: bool = True
    online: bool = True
    stuck: bool = False
    power_kw: float = 0.0
    commands: ActiveCommands = field(default_factory=ActiveCommands)
    accepted: set[str] = field(default_factory=set)
    lower_at: float = math.inf
    told: tuple[object, float] = ((), -math.inf)

    def plug_in(self, kwh: float, need: str = "plan") -> None:
        self.plugged, self.wanted_kwh, self.need = True, kwh, need

    def limit_kw(self, time: float) -> float:
        kw = min(self.commands.at(time).max_kw, self.top_kw)
        return kw if kw >= self.least_kw - 1e-6 else 0.0

    def answer(self, payload: str, now: float) -> dict[str, Any]:
        command = messages.parse("grid", json.loads(payload))
        if (
            isinstance(command, messages.Schedule | messages.Cancel)
            and command.id not in self.accepted
        ):
            try:
                rules = replace(_RULES, commands=self.commands)
                self.commands = apply_command(command, "grid", rules, now)
            except InputError as error:
                return {"id": command.id, "accepted": False, "reason": str(error)}
            self.accepted.add(command.id)
        return {"id": command.id, "accepted": True, "reason": "accepted"}

    def draw(self, now: float) -> None:
        self.wanted_kwh = max(self.wanted_kwh - self.power_kw * TICK_S / HOUR_S, 0)
        kw = self.top_kw if self.stuck else self.limit_kw(now)
        if not (self.plugged and (self.wanted_kwh or self.stuck)):
            kw, self.lower_at = 0.0, now
        self.lower_at = min(self.lower_at, now + REACTION_S) if kw < self.power_kw else math.inf
        if kw >= self.power_kw or now >= self.lower_at:
            self.power_kw, self.lower_at = kw, math.inf

    def bid(self, now: float, at_once: bool = False) -> dict[str, Any] | None:
        """None while it has nothing new to say."""
        held = {step.schedule: step.serial for step in self.commands.items}
        wants = self.plugged and self.wanted_kwh > 0
        state = self.plugged, wants, self.need, self.power_kw, held, self.in_group
        is_news = at_once or state != self.told[0] or now - self.told[1] >= 15 * MINUTE_S
        if not (self.shares and is_news):
            return None
        self.told, hour = (state, now), int((now - EVENING) // HOUR_S)
        prices = [PRICES[(hour + ahead) % 24] for ahead in range(24)]
        cheapest = now // HOUR_S * HOUR_S + prices.index(min(prices)) * HOUR_S
        block = {"kwh": self.wanted_kwh, "need": self.need, "worth_per_kwh": self.worth_per_kwh}
        start = max(cheapest, now) if self.need in ("plan", "target") else now
        due = iso(cheapest + 6 * HOUR_S) if self.need == "target" else None
        return {
            "time": iso(now),
            "groups": [GROUP] * self.in_group,
            "schedules": held,
            "plugged": self.plugged,
            "power_kw": self.power_kw,
            "least_kw": self.least_kw,
            "top_kw": self.top_kw,
            "blocks": [block | {"start": iso(start), "due": due}] * wants,
            "per_kwh": prices * self.plugged,
            "home_chance": [1.0] * 24 * self.plugged,
        }


class ModelFleet:
    def __init__(self, cars: list[ModelCar], seed: int = 0, /, **settings: Any) -> None:
        self.cars = {car.name: car for car in cars}
        self.config = FleetConfig(group=GROUP, timezone="UTC", **settings)
        self.now = float(EVENING)
        self.random = random.Random(seed)
        self.loss, self.longest_delay_s = 0.0, 0.0
        self.broker_is_up = True
        self.coordinator: Coordinator | None = None
        self.disk: dict[str, str] = {}
        self.retained: dict[str, str] = {}
        self._in_flight: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self.start_coordinator()

    @property
    def load_kw(self) -> float:
        return sum(car.power_kw for car in self.cars.values())

    def cap_kw(self, time: float, quarters: int = 1) -> Any:
        return self.config.cap_by_quarter(time // 900 * 900, quarters)

    def allowed_kw(self, car: ModelCar, minutes: int) -> Any:
        """By minute from the present quarter hour: what it may draw with no further word."""
        kw, first = np.empty(minutes), self.now // 900 * 900
        for start, end, _ in car.commands.between(first, first + minutes * MINUTE_S):
            kw[int(start - first) // MINUTE_S : int(end - first) // MINUTE_S] = car.limit_kw(start)
        return kw

    def start_coordinator(self) -> None:
        self.coordinator = Coordinator(self.config, map(decode, self.disk.values()), self.now)
        self._connect_coordinator()

    def set_broker(self, is_up: bool) -> None:
        self.broker_is_up = is_up
        self.retained.clear()
        self._in_flight.clear()
        self._connect_coordinator()
        for car in self.cars.values():
            self.set_online(car, car.online)

    def set_online(self, car: ModelCar, online: bool) -> None:
        car.online = online
        self._from_car(car, "bid", car.bid(self.now, at_once=True))
        if payload := self.retained.get(f"{car.name}/grid/command"):
            self._to_car(car, payload)

    def run(self, seconds: float) -> float:
        """Returns the most by which the load exceeded the cap."""
        return max(self.tick() for _ in range(int(seconds // TICK_S)))

    def tick(self, dies_before_sending: bool = False) -> float:
        self.now += TICK_S
        for car in self.cars.values():
            car.draw(self.now)
            self._from_car(car, "bid", car.bid(self.now))
        self._deliver()
        if core := self.coordinator:
            outgoing = core.step(self.now)
            self.disk = {name: text for name, text in self.disk.items() if name in core.members}
            self.disk |= {
                name: encode(core.members[name]) for name in core.unsaved & {*core.members}
            }
            core.unsaved.clear()
            if dies_before_sending:
                self.coordinator, outgoing = None, outgoing[: len(outgoing) // 2]
            for message in outgoing:
                self._from_coordinator(message)
        self._deliver()
        return self.load_kw - float(self.cap_kw(self.now)[0])

    def _connect_coordinator(self) -> None:
        if self.coordinator:
            self.coordinator.set_connected(self.broker_is_up, self.now)
            for topic, payload in self.retained.items():
                if topic.endswith("/bid"):
                    self.coordinator.hear(topic, payload.encode(), True, self.now)

    def _from_coordinator(self, message: Outgoing) -> None:
        if message.retain and self.broker_is_up:
            self.retained[message.topic] = message.payload
        car = self.cars.get(message.topic.partition("/")[0])
        group = [each for each in self.cars.values() if each.in_group and not message.retain]
        for receiver in [car] if car else group:
            self._to_car(receiver, message.payload)

    def _to_car(self, car: ModelCar, payload: str) -> None:
        def arrive() -> None:
            if car.online and payload:
                self._from_car(car, "ack", car.answer(payload, self.now))

        self._send(arrive)

    def _from_car(self, car: ModelCar, kind: str, document: dict[str, Any] | None) -> None:
        if document is None or not car.online or not self.broker_is_up:
            return
        topic, payload = f"{car.name}/grid/{kind}", json.dumps(document)

        def arrive() -> None:
            if kind == "bid":
                self.retained[topic] = payload
            if self.coordinator:
                self.coordinator.hear(topic, payload.encode(), False, self.now)

        self._send(arrive)

    def _send(self, arrive: Callable[[], None]) -> None:
        if self.broker_is_up and self.random.random() >= self.loss:
            delay_s = self.longest_delay_s * self.random.random() ** 3
            heapq.heappush(self._in_flight, (self.now + delay_s, next(self._order), arrive))

    def _deliver(self) -> None:
        while self._in_flight and self._in_flight[0][0] <= self.now:
            heapq.heappop(self._in_flight)[2]()
