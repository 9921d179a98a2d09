"""A simulated car behind an emulated adapter, read by the real driver over a pty."""

import contextlib
import select
import socket
from dataclasses import dataclass

from hw.clock import ManualClock
from hw.device_memory import DeviceMemory
from hw.devices import Reading
from hw.sim.car import SimulatedCar
from hw.sim.elm327 import Elm327Emulator
from hw.sim.wire import Wire
from hw.vehicles.obd.elm327 import Elm327
from hw.vehicles.obd.vehicle import ObdVehicle
from hw.wiring import Rating

RATING = Rating(7.4, 0, 60, 0.9, 0.9)


class WifiWire:
    """What a WiFi adapter has in place of a cable: a TCP server for one client, on loopback."""

    controller_baud = None

    def __init__(self):
        self._server = socket.create_server(("127.0.0.1", 0))
        self._client = None
        self.path = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def read(self, timeout_s):
        waiting = self._client or self._server
        if not select.select([waiting], [], [], timeout_s)[0]:
            return b""
        if waiting is self._server:
            self._client = self._server.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return b""
        with contextlib.suppress(OSError):
            if data := waiting.recv(4096):
                return data
        waiting.close()
        self._client = None
        return b""

    def write(self, data):
        with contextlib.suppress(OSError):
            self._client.sendall(data)

    def hang_up(self):
        self._client.shutdown(socket.SHUT_RDWR)

    def close(self):
        for each in filter(None, (self._client, self._server)):
            each.close()


@dataclass
class Garage:
    clock: ManualClock
    car: SimulatedCar
    adapter: Elm327Emulator
    vehicle: ObdVehicle
    driver: Elm327
    has_wallbox: bool = True

    def read(self):
        home = self.car.plugged_at_home
        wallbox = Reading(plugged=home, power_kw=self.car.power_kw if home else 0)
        return self.vehicle.read(wallbox if self.has_wallbox else Reading())

    def run(self, seconds, step_s=5):
        """The readings, one a step."""
        readings = []
        for _ in range(round(seconds / step_s)):
            self.clock.advance(step_s)
            readings.append(self.read())
        return readings

    def requests_in(self, seconds, step_s=5):
        before = self.adapter.requests
        self.run(seconds, step_s)
        return self.adapter.requests - before


@contextlib.contextmanager
def open_garage(profile, quirks=None, state_dir=None, **settings):
    """Use `vehicle` or the bare `driver`, as only one can hold the port."""
    clock = ManualClock(1_767_600_000)
    car = SimulatedCar(RATING, clock, soc=60)
    year = settings.get("model_year")
    with Wire() as wire, Elm327Emulator(car, wire, str(profile), quirks, year) as adapter:
        if "alarm" in settings:
            adapter.set_options(alarm=settings["alarm"])
        memory = DeviceMemory(state_dir, "obd")
        vehicle = ObdVehicle(wire.path, str(profile), clock, memory=memory, **settings)
        with contextlib.closing(vehicle), contextlib.closing(Elm327(wire.path)) as driver:
            yield Garage(clock, car, adapter, vehicle, driver)
