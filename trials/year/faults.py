"""Each fault is a context: it begins on entry and is mended on exit."""

import contextlib
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from unittest import mock

from controller.service.store.schema import FILE_NAME
from controller.time import DAY_S, HOUR_S, MINUTE_S
from trials.harness.operator import PREFIX
from trials.year.world import World

BAD_MESSAGES = (
    b"",
    b"{",
    b"null",
    b"\xff\xfe\x00",
    b"[" * 5000,
    b"x" * 70_000,
    b'{"id": "bad", "type": "limit", "max_kw": NaN, "end": "soon"}',
    b'{"id": "bad", "type": "charge_now", "\\ud800": 1}',
    b'{"id": "bad", "type": "pause", "end": "1970-01-01T00:00:00Z"}',
    b'{"unit": "DKK/kWh", "slots": [{"start": 1, "end": 0, "price": 1e999}]}',
    b'{"id": "bad", "intervals": [{"payloads": 3}]}',
)


class InjectedError(Exception):
    pass


def power_cut(world: World) -> Iterator[None]:
    world.cut_power()
    world.powered = False
    yield
    world.powered = True


def damaged_store(world: World) -> Iterator[None]:
    world.cut_power()
    path, chance = world.computer.config.state_dir / FILE_NAME, world.chance
    size = path.stat().st_size
    with path.open("r+b") as file:
        if chance.random() < 0.3:
            file.truncate(chance.randrange(1, size // 2))
        else:
            file.seek(chance.choice((0, chance.randrange(size // 4096) * 4096)))
            file.write(chance.randbytes(4096))
    world.computer.boot()
    world.connect()
    assert world.computer.daemon
    known = {order.id for order in world.computer.daemon.view.commands}
    for limit in world.limits:
        if limit.id not in known:
            limit.beyond_reach = "the part of the store that held it was destroyed"
    yield


def full_disk(world: World) -> Iterator[None]:
    world.card.fill()
    yield
    world.card.free()


def read_only_disk(world: World) -> Iterator[None]:
    world.cut_power()
    world.card.set_writable(False)
    yield
    world.card.set_writable(True)


def boots_behind(world: World) -> Iterator[None]:
    """At the epoch, or at the time when it was last shut down properly."""
    world.cut_power()
    behind_s = world.chance.choice(
        (world.clock.now() - 10, world.chance.uniform(HOUR_S, 9 * DAY_S))
    )
    world.computer.set_clock_error(-round(behind_s))
    world.computer.synchronised = False
    yield
    world.computer.set_clock_error(0)
    world.computer.synchronised = True


def jumps_back(world: World) -> Iterator[None]:
    yield from _jump(world, -1)


def jumps_ahead(world: World) -> Iterator[None]:
    yield from _jump(world, 1)


def _jump(world: World, direction: int) -> Iterator[None]:
    world.computer.set_clock_error(direction * world.chance.randrange(5, 30 * 60) * MINUTE_S)
    yield
    world.computer.set_clock_error(0)


def offline(world: World) -> Iterator[None]:
    world.broker.stop()
    world.online = False
    world.connect()
    yield
    world.broker.start()
    world.online = True
    world.connect()


def vehicle_fails(world: World) -> Iterator[None]:
    world.computer.vehicle.connected = False
    yield
    world.computer.vehicle.connected = True


def charger_fails(world: World) -> Iterator[None]:
    world.computer.charger.connected = False
    yield
    world.computer.charger.connected = True


def sleeping_car(world: World) -> Iterator[None]:
    """It tells nothing, and ignores some offers of power, or all until it is unplugged."""
    world.car.sleep(world.chance.choice((1, 2, math.inf)))
    world.computer.vehicle.asleep = True
    yield
    world.computer.vehicle.asleep = False


def bad_messages(world: World) -> Iterator[None]:
    for payload in BAD_MESSAGES:
        for topic in ("prices", "grid/command", "driver/command"):
            world.operator.link.publish(f"{PREFIX}/{topic}", payload, qos=1)
        world.deliver()
    yield


def cold_planner(world: World) -> Iterator[None]:
    world.cut_power()
    world.computer.compiling = True
    yield
    world.computer.compiling = False
    if world.computer.daemon:
        world.computer.daemon.let_plans_through()


def failing_planner(world: World) -> Iterator[None]:
    with mock.patch("controller.service.jobs.make_plan", side_effect=InjectedError):
        yield


@dataclass(frozen=True)
class Kind:
    inject: Callable[[World], Iterator[None]]
    longest_s: float
    alerts: tuple[str, ...]  # those that tell the driver of it
    part: str  # a part has one fault at a time
    restarts: bool = False

    @property
    def name(self) -> str:
        return self.inject.__name__.replace("_", " ")

    def begin(self, world: World) -> contextlib.AbstractContextManager[None]:
        return contextlib.contextmanager(self.inject)(world)


KINDS = (
    Kind(power_cut, 12 * HOUR_S, ("offline",), "power", restarts=True),
    Kind(damaged_store, HOUR_S, ("store_repaired",), "disk", restarts=True),
    Kind(full_disk, 2 * DAY_S, ("store",), "disk"),
    Kind(read_only_disk, 2 * DAY_S, ("store",), "disk", restarts=True),
    Kind(boots_behind, DAY_S, ("clock",), "clock", restarts=True),
    Kind(jumps_back, 12 * HOUR_S, ("clock",), "clock"),
    Kind(jumps_ahead, 12 * HOUR_S, ("clock",), "clock"),
    Kind(offline, 6 * DAY_S, ("broker", "estimated_prices", "no_prices"), "network"),
    Kind(vehicle_fails, DAY_S, ("vehicle", "no_soc"), "vehicle"),
    Kind(charger_fails, DAY_S, ("charger",), "charger"),
    Kind(sleeping_car, 14 * HOUR_S, ("not_charging",), "vehicle"),
    Kind(bad_messages, HOUR_S, ("bad_prices",), "network"),
    Kind(cold_planner, 15 * MINUTE_S, ("no_plan",), "planner", restarts=True),
    Kind(failing_planner, DAY_S, ("no_plan",), "planner"),
)
FAULTS_A_DAY = 0.7
UNBROKEN_SHARE = 1 / 3  # at the end it is never restarted, since a restart would hide a leak


class Schedule:
    """Deals the kinds from a shuffled pack, so that even a short stretch has them all."""

    def __init__(self, start: float, days: int, chance: random.Random) -> None:
        self.unbroken_from = start + days * DAY_S * (1 - UNBROKEN_SHARE)
        self.active: dict[Kind, tuple[float, contextlib.ExitStack]] = {}
        self.begun: list[Kind] = []
        packs = math.ceil(days * FAULTS_A_DAY / len(KINDS))
        self._due: list[tuple[float, float, Kind]] = []
        for kind in KINDS * packs:
            last = self.unbroken_from if kind.restarts else start + days * DAY_S
            length_s = chance.uniform(0.05, 1) * min(kind.longest_s, days * DAY_S / 6)
            self._due.append((chance.uniform(start + HOUR_S, last - DAY_S), length_s, kind))
        self._due.sort(key=lambda fault: fault[0])

    def apply(self, world: World) -> None:
        now = world.clock.now()
        for kind, (end, _) in list(self.active.items()):
            if end <= now:
                self.active.pop(kind)[1].close()
        for fault in [fault for fault in self._due[: len(KINDS)] if fault[0] <= now]:
            _, length_s, kind = fault
            if self._can_begin(kind, world):
                self._due.remove(fault)
                self.begun.append(kind)
                self.active[kind] = now + length_s, contextlib.ExitStack()
                self.active[kind][1].enter_context(kind.begin(world))

    def mend_all(self) -> None:
        for _, stack in self.active.values():
            stack.close()

    def _can_begin(self, kind: Kind, world: World) -> bool:
        if any(other.part == kind.part for other in self.active):
            return False
        return world.powered and (kind.inject is not sleeping_car or world.car.plugged)
