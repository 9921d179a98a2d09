"""The computer in the car: the real daemon and store, with a power supply and a clock that fail."""

import contextlib
import shutil
from pathlib import Path

from controller.config import Config
from controller.control.events import Event, NewHour, PlanMade
from controller.service.daemon import Daemon
from controller.service.devices import Devices
from controller.time import HOUR_S
from hw.backends import charger_capabilities
from hw.clock import ManualClock
from hw.devices import DeviceError, Reading
from hw.sim.car import SimulatedCar
from hw.sim.direct import SimulatedCharger, SimulatedVehicle


class DataCable:
    connected = True

    def use(self) -> None:
        if not self.connected:
            raise DeviceError("the cable is pulled")


class CabledVehicle(SimulatedVehicle, DataCable):
    asleep = False

    def read(self, charger: Reading) -> Reading:
        self.use()
        return Reading() if self.asleep and self.car.plugged else super().read(charger)


class CabledCharger(SimulatedCharger, DataCable):
    """Left alone it holds its last setpoint, which is the worst that a real one does."""

    def read(self) -> Reading:
        self.use()
        return super().read()

    def set_power(self, kw: float) -> None:
        self.use()
        super().set_power(kw)


class SlowDaemon(Daemon):
    """Its plans can be held back, as they are while the kernel compiles."""

    held: list[Event] | None = None

    def post(self, event: Event) -> None:
        if self.held is not None and isinstance(event, PlanMade):
            self.held.append(event)
        else:
            super().post(event)

    def let_plans_through(self) -> None:
        held, self.held = self.held or [], None
        for event in held:
            self.post(event)


class Computer:
    def __init__(self, config: Config, car: SimulatedCar, scratch: Path) -> None:
        self.config = config
        self.vehicle = CabledVehicle(car)
        self.charger = CabledCharger(car, charger_capabilities(config.charger, car.rating))
        self.clock = ManualClock(car.clock.now())
        self.daemon: SlowDaemon | None = None
        self.synchronised = True
        self.compiling = False
        self.booted_wrong = False  # and the clock has not been right since
        self._truth, self._as_it_was = car.clock, scratch / "as-it-was"
        self._running = contextlib.ExitStack()

    @property
    def clock_error_s(self) -> float:
        return self.clock.now() - self._truth.now()

    def set_clock_error(self, error_s: float) -> None:
        self.clock.jump(error_s - self.clock_error_s)
        self.booted_wrong = self.booted_wrong and error_s != 0

    def boot(self) -> None:
        self.clock, self.booted_wrong = ManualClock(self.clock.now()), self.clock_error_s != 0
        devices = Devices(self.vehicle, self.charger)
        daemon = SlowDaemon(
            self.config, self.clock, devices, threaded=False, synchronised=lambda: self.synchronised
        )
        daemon.held = [] if self.compiling else None
        self._running.enter_context(daemon)
        self.daemon = daemon

    def cut_power(self) -> None:
        """The daemon is stopped to free its handles, but nothing that it then does counts."""
        if self.daemon is None:
            return
        state_dir, connected = self.config.state_dir, self.charger.connected
        shutil.copytree(state_dir, self._as_it_was)
        self.charger.connected, self.daemon = False, None
        self._running.close()
        self.charger.connected = connected
        for file in self._as_it_was.iterdir():
            if (before := file.read_bytes()) != (state_dir / file.name).read_bytes():
                with (state_dir / file.name).open("r+b") as restored:
                    restored.truncate(restored.write(before))
        shutil.rmtree(self._as_it_was)

    def advance(self, seconds: float) -> None:
        hour = self.clock.now() // HOUR_S
        self.clock.advance(seconds)
        if self.daemon and self.clock.now() // HOUR_S != hour:
            self.daemon.post(NewHour())
