"""The interface that every charger emulator has, so that a bench can treat them alike.

with OpenEvseEmulator(car, wire) as device:
    device.config        # {"charger": {...}}, and "vehicle" if it reports the car as well
    device.pull_cable(); device.reconnect(); device.set_noise(0.05)
    device.reset(); device.stick_relay(); device.car.sleep()
    device.violations    # what the controller did that would harm a real device

With `threaded = False` it has no thread, and its owner calls `step` after moving the clock.
"""

import random
import threading
from abc import ABC, abstractmethod
from collections import deque
from typing import Any, Self

from hw.chargers.levels import Mains
from hw.device_settings import ChargerSettings
from hw.devices import SetupError
from hw.sim.car import SimulatedCar
from hw.sim.wire import Wire

TICK_S = 0.01  # real seconds
MAX_VIOLATIONS = 100
MAX_MESSAGE = 4096

Config = dict[str, dict[str, Any]]


class Emulator(ABC):
    stationary = True  # it stays at home, and does not control other chargers
    restart_drops_pilot = False  # so that the car takes a restart for a new plug-in
    threaded = True
    options: tuple[str, ...] = ()  # the attributes that a bench scenario may set

    def __init__(self, car: SimulatedCar) -> None:
        self.car = car
        self.mains = Mains.of(ChargerSettings(), car.rating)
        self.clock = car.clock
        self.violations: deque[str] = deque(maxlen=MAX_VIOLATIONS)
        self.commands = 0  # how many commands that change something have come in
        self._noise = 0.0
        self._was_noisy = False
        self._chance = random.Random(0)
        self._stuck = False
        self._last_car = car.on_wallbox
        self._lock = threading.RLock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)

    @property
    @abstractmethod
    def config(self) -> Config:
        """The sections of a configuration that reach this device."""

    @abstractmethod
    def pull_cable(self) -> None:
        """Cut the data link. The device carries on alone."""

    @abstractmethod
    def reconnect(self) -> None: ...

    def set_noise(self, rate: float) -> None:
        """The chance that a byte is corrupted or, over a network, that a message is lost."""
        self._noise = rate
        self._was_noisy = self._was_noisy or rate > 0

    def reset(self) -> None:
        """Restart the device, which forgets all that it has not saved."""
        with self._lock:
            self._boot()
            if self.restart_drops_pilot:
                self._interrupt_pilot()
            self._switch()

    def stick_relay(self, stuck: bool = True) -> None:
        """The power stays as it is, whatever the device is told and itself believes."""
        with self._lock:
            self._switch()
            self._stuck = stuck

    def set_options(self, **values: object) -> None:
        if unknown := values.keys() - set(self.options):
            known = ", ".join(self.options) or "none"
            raise SetupError(f"this device has no option {min(unknown)}; it has {known}")
        with self._lock:
            for name, value in values.items():
                setattr(self, name, value)

    def press_button(self) -> None:
        raise SetupError("this device has no button that a controller can see")

    def start(self) -> None:
        self.reset()
        self._start_thread()

    def step(self) -> None:
        """Catch up with the clock and the car."""
        with self._lock:
            self._tick()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @abstractmethod
    def _boot(self) -> None:
        """Take the state that the device has when its power comes on."""

    @abstractmethod
    def _offer_kw(self) -> float:
        """What the device means to allow the car now."""

    def _wait(self) -> None:
        """Pass one tick, serving the link if it needs that."""
        self._stopping.wait(TICK_S)

    def _tick(self) -> None:
        """Run the device's own periodic work."""
        before, self._last_car = self._last_car, self.car.on_wallbox
        if before is not self._last_car:
            self._car_changed(before, self._last_car)
        self._switch()

    def _car_changed(self, before: SimulatedCar | None, now: SimulatedCar | None) -> None:  # noqa: B027
        """The wallbox's cable was unplugged, plugged in, or moved to another car."""

    def _interrupt_pilot(self) -> None:
        if car := self.car.on_wallbox:
            car.replug()

    def _switch(self) -> None:
        away = self.stationary and not self.car.at_home
        if away:
            self.car.offer(self.car.rating.charge_kw)
        served = self.car.guest if self.stationary and (away or self.car.guest) else self.car
        if served and not self._stuck:
            served.offer(self._offer_kw())

    def _metered_kw(self) -> float:
        """What flows through a charger at home."""
        car = self.car.on_wallbox
        return car.power_kw if car else 0.0

    def _lost(self) -> bool:
        return self._chance.random() < self._noise

    def _refuse(self, misuse: str) -> None:
        self.violations.append(misuse)

    def _refuse_garbled(self, data: bytes) -> None:
        """A message that cannot be read is the controller's fault only on a clean line."""
        if not self._was_noisy:
            self._refuse(f"unreadable message {data[:60]!r}")

    def _start_thread(self) -> None:
        if self.threaded:
            self._thread.start()

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._wait()
            self.step()


class SerialEmulator(Emulator):
    """The caller owns the wire, and closes it."""

    terminator: bytes

    def __init__(self, car: SimulatedCar, wire: Wire) -> None:
        super().__init__(car)
        self.wire = wire
        self._pending = b""

    def pull_cable(self) -> None:
        self.wire.pull()

    def reconnect(self) -> None:
        self._pending = b""
        self.wire.reconnect()

    def set_noise(self, rate: float) -> None:
        super().set_noise(rate)
        self.wire.noise = rate

    def feed(self, data: bytes) -> None:
        """Take bytes that have come over the wire."""
        *messages, rest = (self._pending + data).split(self.terminator)
        self._pending = rest[-MAX_MESSAGE:]
        with self._lock:
            for message in messages:
                self._receive(message)

    @abstractmethod
    def _receive(self, message: bytes) -> None: ...

    def _wait(self) -> None:
        self.feed(self.wire.read(TICK_S))
