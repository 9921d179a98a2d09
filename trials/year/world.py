"""The car, its devices, the computer, the driver and the grid operator, in lockstep."""

import heapq
import itertools
import json
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from controller.demo.price_publisher import PricePublisher, price_message
from controller.demo.synthetic_prices import synthetic_prices
from controller.time import DAY_S, HOUR_S, MINUTE_S, iso
from hw.clock import ManualClock
from hw.links.mqtt import Message
from hw.sim.car import Drive, SimulatedCar
from hw.sim.elm327 import Elm327Emulator
from trials.harness.card import Card
from trials.harness.operator import PREFIX
from trials.harness.synthetic import ZONE
from trials.year.computer import Computer
from trials.year.hardware import Hardware
from trials.year.household import Household
from trials.year.links import DirectMqttLink
from trials.year.setups import Setup

LIMITS_A_DAY, DISPATCHES_A_DAY = 1.5, 0.3
CAPS_KW = (0, 0, 2, 4.2)

# A step is as long as the time since something last changed, within these bounds.
SHORTEST_STEP_S = 4
BUSY_STEP_S = 80  # a speed or a power goes stale after 90 s
PAUSED_STEP_S = 170  # a charger's fallback is renewed 3 minutes ahead
IDLE_STEP_S = 295
ALARM_STEP_S, ALARM_WATCH_S = 10, 200  # the gate of a car with an alarm gives up after a 15 s gap


@dataclass
class GridCommand:
    """One that was acknowledged as accepted."""

    type: str
    start: float
    end: float
    kw: float
    accepted_at: float
    lost: str | None = None  # why the controller may no longer know of it


class World:
    def __init__(
        self,
        setup: Setup,
        car: SimulatedCar,
        hardware: Hardware,
        computer: Computer,
        card: Card,
        drives: list[Drive],
        chance: random.Random,
        days: int,
    ) -> None:
        assert isinstance(car.clock, ManualClock)
        self.setup, self.clock, self.car, self.drives = setup, car.clock, car, drives
        self.hardware, self.computer, self.card, self.chance = hardware, computer, card, chance
        self.powered = True
        self.commands: list[GridCommand] = []  # that are not yet over
        self.prices_until = -math.inf  # the end of those that have reached the computer
        self.prices_at = -math.inf
        self._numbers = itertools.count()
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._state: tuple[object, ...] = ()
        self._changed_at = self._asked_at = self._published_until = self.now
        self._requests = 0
        self._accepted: set[str] = set()
        self.household = Household(car, drives, self.at, chance)
        self._feed = PricePublisher(synthetic_prices(self.now, days + 2, ZONE, 0), computer.config)
        self.operator = DirectMqttLink(
            hardware.broker, False, None, [f"{PREFIX}/grid/ack"], self._hear
        )
        self.operator.start()
        for rate, send in ((LIMITS_A_DAY, self._limit), (DISPATCHES_A_DAY, self._dispatch)):
            for _ in range(round(rate * days)):
                self.at(self.now + chance.uniform(0, days * DAY_S), send)

    @property
    def now(self) -> float:
        return self.clock.now()

    @property
    def online(self) -> bool:
        broker = self.hardware.broker
        return broker.running and broker.reaches_computer

    @property
    def home_kw(self) -> float:
        car = self.car.on_wallbox
        return car.power_kw if car else 0.0

    def at(self, time: float, action: Callable[[], object] = lambda: None) -> None:
        heapq.heappush(self._agenda, (time, next(self._numbers), action))

    def step(self) -> None:
        while self._agenda and self._agenda[0][0] <= self.now + 1e-3:
            heapq.heappop(self._agenda)[2]()
            self._changed_at = self.now
        hardware, computer = self.hardware, self.computer
        hardware.computer_on = self.powered
        hardware.follow_reach()
        if self.powered and not computer.daemon:
            computer.boot()
            self._changed_at = self.now
        if hardware.broker.running and (news := self._feed.news(self.now)):
            self.operator.publish(f"{PREFIX}/prices", price_message(news, "EUR"), retain=True)
            self._published_until = max(end for _, end, _ in news)
        if self.online and self.prices_until != self._published_until:
            self.prices_until, self.prices_at = self._published_until, self.now
        hardware.step()
        if computer.daemon:
            computer.has_news = False
            computer.daemon.step()
            hardware.step()

    def advance(self, longest_s: float) -> None:
        seconds = max(min(self._step_s(), longest_s), 0.01)
        self.clock.advance(seconds)
        self.computer.advance(seconds)
        self.commands = [command for command in self.commands if command.end > self.now]

    def cut_power(self) -> None:
        self.hardware.computer_on = False
        self.hardware.follow_reach()
        self.computer.cut_power()

    def send(self, type: str, kw: float, start: float, end: float) -> None:
        """It is lost if the computer is not online."""
        daemon, id = self.computer.daemon, str(next(self._numbers))
        if not (daemon and self.online):
            return
        command: dict[str, Any] = {"id": id, "type": type, "end": iso(end)}
        command["max_kw" if type == "limit" else "kw"] = kw
        if start > self.now:
            command["start"] = iso(start)
        self.operator.publish(f"{PREFIX}/grid/command", json.dumps(command))
        self.hardware.step()
        daemon.step()
        self.hardware.step()
        if id in self._accepted:
            self._accepted.remove(id)
            self.commands.append(GridCommand(type, start, int(end), kw, self.now))
            self.at(start)
            self.at(end)

    def _hear(self, message: Message) -> None:
        if (ack := json.loads(message.payload))["accepted"]:
            self._accepted.add(ack["id"])

    def _limit(self) -> None:
        self.send("limit", self.chance.choice(CAPS_KW), *self._window())

    def _dispatch(self) -> None:
        rating = self.car.rating
        kw = self.chance.choice((0, rating.charge_kw, -rating.discharge_kw))
        self.send("dispatch", kw, *self._window())

    def _window(self) -> tuple[float, float]:
        start = int(self.now) + self.chance.choice((0, self.chance.randrange(12 * HOUR_S)))
        return start, start + self.chance.randrange(15 * MINUTE_S, 3 * HOUR_S)

    def _step_s(self) -> float:
        now, car, served = self.now, self.car, self.car.on_wallbox
        offered_kw = served.offered_kw if served else 0.0
        state = served, offered_kw, bool(self.home_kw), self.computer.set_kw
        if state != self._state:
            self._state, self._changed_at = state, now
        if offered_kw or car.driving or car.power_kw:
            longest_s = MINUTE_S if offered_kw < 0 else BUSY_STEP_S
        else:
            longest_s = PAUSED_STEP_S if served else IDLE_STEP_S
        if self._follows_car_with_alarm():
            longest_s = ALARM_STEP_S
        if self.computer.has_news:
            longest_s = SHORTEST_STEP_S
        step_s = min(max(now - self._changed_at, SHORTEST_STEP_S), longest_s)
        # A last look just before each event, as a daemon that polls every second has had.
        left_s = self._agenda[0][0] - now if self._agenda else math.inf
        return min(step_s, left_s - SHORTEST_STEP_S if left_s > 2 * SHORTEST_STEP_S else left_s)

    def _follows_car_with_alarm(self) -> bool:
        adapter, setup = self.hardware.vehicle, self.setup
        if not (isinstance(adapter, Elm327Emulator) and setup.alarm) or setup.on_ignition:
            return False
        if adapter.requests != self._requests:
            self._requests, self._asked_at = adapter.requests, self.now
        trip, now = self.household.last_trip, self.now
        just_left = trip is not None and not trip.plugs_in and now - trip.start < ALARM_WATCH_S
        leaving = self.household.next_departure - now < ALARM_WATCH_S
        return leaving or just_left or now - self._asked_at <= ALARM_STEP_S
