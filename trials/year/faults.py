"""Each fault is a context: it begins on entry and is fixed on exit."""

import contextlib
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from unittest import mock

from controller.service.store.schema import FILE_NAME
from controller.time import DAY_S, HOUR_S, MINUTE_S
from hw.sim.emulator import Emulator
from trials.harness.operator import PREFIX
from trials.year.setups import Setup
from trials.year.world import World

SWAP_S = 20  # to move the cable from one car to another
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
    world.prices_until = -math.inf
    for command in world.commands:
        command.lost = "the store that held it was damaged"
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


def broker_down(world: World) -> Iterator[None]:
    world.hardware.broker_runs = False
    yield
    world.hardware.broker_runs = True


def vehicle_fails(world: World) -> Iterator[None]:
    assert world.hardware.vehicle
    yield from _pull(world, world.hardware.vehicle)


def charger_fails(world: World) -> Iterator[None]:
    yield from _pull(world, world.hardware.charger)


def _pull(world: World, device: Emulator) -> Iterator[None]:
    world.hardware.pulled.add(device)
    yield
    world.hardware.pulled.discard(device)


def device_restart(world: World) -> Iterator[None]:
    world.chance.choice(world.hardware.devices).reset()
    yield


def sleeping_car(world: World) -> Iterator[None]:
    """It ignores some offers of power, or all until it sees a new plug-in."""
    world.car.sleep(world.chance.choice((1, 2, math.inf)))
    yield


def slow_night(world: World) -> Iterator[None]:
    world.car.change_quirks(max_kw=world.chance.uniform(1.3, 2.3))
    yield
    world.car.change_quirks(max_kw=None)


def frozen_reading(world: World) -> Iterator[None]:
    world.car.change_quirks(reported_soc=round(world.car.soc, 1))
    yield
    world.car.change_quirks(reported_soc=None)


def forgotten_plug(world: World) -> Iterator[None]:
    world.household.forgets_plug = True
    yield
    world.household.forgets_plug = False
    world.household.plug_in()


def late_plug_in(world: World) -> Iterator[None]:
    yield from forgotten_plug(world)


def reseated_plug(world: World) -> Iterator[None]:
    world.car.unplug()
    yield
    world.household.plug_in()


def public_charging(world: World) -> Iterator[None]:
    world.household.charges_in_public = True
    yield
    world.household.charges_in_public = False


def guest_while_out(world: World) -> Iterator[None]:
    """If it is still there when our car comes home, ours waits beside it."""
    yield from _guest(world)


def guest_beside_car(world: World) -> Iterator[None]:
    world.car.unplug()
    yield from _guest(world)


def guest_in_discharge(world: World) -> Iterator[None]:
    """The guest takes the cable from our car, ten minutes into a dispatch."""
    world.send("dispatch", -world.car.rating.discharge_kw, world.now, world.now + 3 * HOUR_S)
    world.at(world.now + 10 * MINUTE_S, world.car.unplug)
    yield from _guest(world, 10 * MINUTE_S)


def _guest(world: World, after_s: float = 0) -> Iterator[None]:
    soc = world.chance.uniform(25, 90)
    world.at(world.now + after_s + SWAP_S, lambda: world.car.plug_guest(soc))
    yield
    world.car.guest = None
    world.household.plug_in_soon()


def starving_limit(world: World) -> Iterator[None]:
    end = min(world.household.next_departure + HOUR_S, world.now + 20 * HOUR_S)
    world.send("limit", world.chance.choice((0, 0, 1.4)), world.now, end)
    yield


def starving_dispatch(world: World) -> Iterator[None]:
    end = min(world.household.next_departure + HOUR_S, world.now + 20 * HOUR_S)
    world.send("dispatch", -world.car.rating.discharge_kw, world.now, end)
    yield


def bad_messages(world: World) -> Iterator[None]:
    for payload in BAD_MESSAGES:
        for topic in ("prices", "grid/command", "driver/command"):
            world.operator.publish(f"{PREFIX}/{topic}", payload)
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


def _is_out(world: World) -> bool:
    return not world.car.at_home


def _is_plugged(world: World) -> bool:
    return world.car.plugged_at_home and world.household.next_departure - world.now > HOUR_S


def _is_evening(world: World) -> bool:
    """The car has just come home for the night."""
    trip, stay_s = world.household.last_trip, world.household.next_departure - world.now
    just_home = trip is not None and world.now - trip.end < 2 * HOUR_S
    return just_home and world.car.plugged_at_home and stay_s > 8 * HOUR_S and world.online


def _is_homeward(world: World) -> bool:
    return world.car.driving and world.household.next_arrival - world.now < HOUR_S


def _has_wallbox(setup: Setup) -> bool:
    return not setup.switch_in_car


@dataclass(frozen=True)
class Kind:
    inject: Callable[[World], Iterator[None]]
    longest_s: float | None  # None: until the car next leaves home
    part: str  # a part has one fault at a time
    restarts: bool = False
    can_begin: Callable[[World], bool] = lambda world: True
    suits: Callable[[Setup], bool] = lambda setup: True

    @property
    def name(self) -> str:
        return self.inject.__name__.replace("_", " ")


KINDS = (
    Kind(power_cut, 12 * HOUR_S, "power", restarts=True),
    Kind(damaged_store, HOUR_S, "disk", restarts=True),
    Kind(full_disk, 2 * DAY_S, "disk"),
    Kind(read_only_disk, 2 * DAY_S, "disk", restarts=True),
    Kind(boots_behind, DAY_S, "clock", restarts=True),
    Kind(jumps_back, 12 * HOUR_S, "clock"),
    Kind(jumps_ahead, 12 * HOUR_S, "clock"),
    Kind(broker_down, 4 * DAY_S, "network"),
    Kind(bad_messages, HOUR_S, "network"),
    Kind(cold_planner, 15 * MINUTE_S, "planner", restarts=True),
    Kind(failing_planner, DAY_S, "planner"),
    Kind(vehicle_fails, DAY_S, "device", suits=lambda setup: setup.vehicle != "none"),
    Kind(charger_fails, DAY_S, "device"),
    Kind(device_restart, 2 * MINUTE_S, "restart", can_begin=_is_plugged),
    Kind(sleeping_car, None, "car", can_begin=_is_evening),
    Kind(slow_night, None, "car", can_begin=_is_evening),
    Kind(frozen_reading, DAY_S, "car"),
    Kind(forgotten_plug, None, "plug", can_begin=_is_homeward),
    Kind(late_plug_in, 7 * HOUR_S, "plug", can_begin=_is_homeward),
    Kind(reseated_plug, MINUTE_S, "plug", can_begin=_is_plugged),
    Kind(public_charging, 2 * DAY_S, "public"),
    Kind(guest_while_out, 12 * HOUR_S, "plug", can_begin=_is_out, suits=_has_wallbox),
    Kind(guest_beside_car, 14 * HOUR_S, "plug", can_begin=_is_plugged, suits=_has_wallbox),
    Kind(
        guest_in_discharge,
        4 * HOUR_S,
        "plug",
        can_begin=lambda world: _is_plugged(world) and world.online,
        suits=lambda setup: "discharge_kw" in setup.battery,
    ),
    Kind(starving_limit, HOUR_S, "grid", can_begin=_is_evening),
    Kind(starving_dispatch, HOUR_S, "grid", can_begin=_is_evening),
)
FAULTS_A_DAY = 0.8
UNBROKEN_SHARE = 1 / 3  # at the end it is never restarted, since a restart would hide a leak


class FaultSchedule:
    """Deals the kinds from a shuffled pack, so that a month has them all."""

    def __init__(self, world: World, days: int, chance: random.Random) -> None:
        self.active: dict[Kind, contextlib.ExitStack] = {}
        self.begun: list[Kind] = []
        self._world = world
        self._due: list[tuple[float, float, Kind]] = []
        kinds, count = [kind for kind in KINDS if kind.suits(world.setup)], days * FAULTS_A_DAY
        packs = [chance.sample(kinds, len(kinds)) for _ in range(math.ceil(count / len(kinds)))]
        self._last_restart = world.now + days * DAY_S * (1 - UNBROKEN_SHARE)
        for kind in [kind for pack in packs for kind in pack][: round(count)]:
            last = self._last_restart if kind.restarts else world.now + (days - 1) * DAY_S
            length_s = chance.uniform(0.1, 1) * min(kind.longest_s or 0, days * DAY_S / 6)
            self._due.append((chance.uniform(world.now + HOUR_S, last), length_s, kind))
        self._due.sort(key=lambda fault: fault[0])

    def begin_due(self) -> None:
        world = self._world
        for fault in self._due:
            time, length_s, kind = fault
            if time > world.now:
                return
            busy = any(other.part == kind.part for other in self.active)
            if world.powered and not busy and kind.can_begin(world):
                self._due.remove(fault)
                self._begin(kind, world.now + length_s if length_s else None)
                return

    def end_all(self) -> None:
        while self.active:
            self.active.popitem()[1].close()

    def _begin(self, kind: Kind, end: float | None) -> None:
        world, stack = self._world, contextlib.ExitStack()
        self.begun.append(kind)
        self.active[kind] = stack
        stack.enter_context(contextlib.contextmanager(kind.inject)(world))
        world.at(world.now)
        world.at(end or world.household.next_departure + 1, lambda: self.active.pop(kind).close())
