"""A Wallbox Quasar 1 on Modbus TCP, on loopback, after V2G Liberty's notes on it."""

import math
import select
import socket
import struct

from hw.sim.broker import LOOPBACK
from hw.sim.car import SimulatedCar
from hw.sim.emulator import TICK_S, Config, Emulator

CONTROL, AUTOSTART, SETPOINT_TYPE, IDLE_TIMEOUT, ACTION, SETPOINT_W = 81, 82, 83, 88, 257, 260
MAX_W, POWER_W, STATE, SOC, FIRST_ERROR = 514, 526, 537, 538, 539
USER_CONTROL = {CONTROL: 0, AUTOSTART: 1, SETPOINT_TYPE: 0, IDLE_TIMEOUT: 0}
READ, WRITE = 3, 6
BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE = 1, 2, 3
REQUEST = struct.Struct(">HHHBBHh")  # both functions: header, unit, function, register, value
LEAST_W, MOST_W = 1380, 7400
FULL_SOC = 97
NO_CAR, CHARGING, WAITING, PAUSED, ERROR, DISCHARGING = 0, 1, 2, 4, 7, 11


class QuasarEmulator(Emulator):
    options = ("max_w", "in_error", "error_words", "false_soc", "false_soc_s", "busy_s")

    def __init__(self, car: SimulatedCar) -> None:
        super().__init__(car)
        self.max_w = MOST_W
        self.in_error = False
        self.error_words = [0, 0, 0, 0]
        self.false_soc: int | None = None  # read for `false_soc_s` each time that power starts
        self.false_soc_s = 10.0
        self.busy_s = 0.0  # after a write; another one in this time is acknowledged and lost
        self._online = True
        self._server = socket.create_server((LOOPBACK, 0))
        self._clients: dict[socket.socket, bytes] = {}

    @property
    def config(self) -> Config:
        address = f"{LOOPBACK}:{self._server.getsockname()[1]}"
        return {"charger": {"backend": "quasar", "address": address}}

    def pull_cable(self) -> None:
        self._online = False

    def reconnect(self) -> None:
        self._online = True

    def stop(self) -> None:
        super().stop()
        for connection in (self._server, *self._clients):
            connection.close()

    def exchange(self, function: int, register: int, value: int) -> bytes:
        """The reply to one request, without its TCP header."""
        with self._lock:
            if not self._online:
                raise ConnectionResetError
            self._tick()
            self._heard_at = self.clock.monotonic()
            reply = self._answer(function, register, value)
            self._tick()
            return reply

    def _boot(self) -> None:
        self.settings = {**USER_CONTROL, SETPOINT_W: 0}
        self._running = self.car.on_wallbox is not None
        self._written_at = -math.inf
        self._flowing_since: float | None = None
        self._heard_at = self.clock.monotonic()

    def _offer_kw(self) -> float:
        by_power = self.settings[CONTROL] and self.settings[SETPOINT_TYPE]
        watts = self.settings[SETPOINT_W] if by_power else self.max_w
        car = self.car.on_wallbox
        if not (car and self._running) or self.in_error or (watts > 0 and car.soc >= FULL_SOC):
            return 0.0
        return watts / 1000

    def _car_changed(self, before: SimulatedCar | None, now: SimulatedCar | None) -> None:
        self._running = now is not None and bool(self.settings[AUTOSTART])

    def _tick(self) -> None:
        silent_s = self.clock.monotonic() - self._heard_at
        if self.settings[CONTROL] and 0 < self.settings[IDLE_TIMEOUT] < silent_s:
            self._running = False
        super()._tick()
        if not self._metered_kw():
            self._flowing_since = None
        elif self._flowing_since is None:
            self._flowing_since = self.clock.monotonic()

    def _soc(self) -> int:
        car = self.car.on_wallbox
        if car is None or self._flowing_since is None:
            return 0
        just_started = self.clock.monotonic() - self._flowing_since < self.false_soc_s
        if self.false_soc is not None and just_started:
            return self.false_soc
        # CHAdeMO reads the battery, even of a car that is silent on its diagnostic bus.
        reported = car.quirks.reported_soc
        return int(car.soc if reported is None else reported)

    def _state(self) -> int:
        if self.in_error:
            return ERROR
        if not self.car.on_wallbox:
            return NO_CAR
        if not self._running:
            return PAUSED
        kw = self._metered_kw()
        return (CHARGING if kw > 0 else DISCHARGING) if kw else WAITING

    def _wait(self) -> None:
        for ready in select.select([self._server, *self._clients], [], [], TICK_S)[0]:
            if ready is self._server:
                self._clients[self._server.accept()[0]] = b""
                continue
            try:
                self._serve(ready)
            except OSError:
                del self._clients[ready]
                ready.close()

    def _serve(self, client: socket.socket) -> None:
        data = client.recv(REQUEST.size - len(self._clients[client]))
        if not data or self._lost():
            raise ConnectionResetError
        self._clients[client] += data
        if len(self._clients[client]) == REQUEST.size:
            number, _, _, unit, function, register, value = REQUEST.unpack(self._clients[client])
            self._clients[client] = b""
            reply = self.exchange(function, register, value)
            client.sendall(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)

    def _answer(self, function: int, register: int, value: int) -> bytes:
        if function == READ:
            return self._read(range(register, register + value))
        if function != WRITE:
            return self._error(function, BAD_FUNCTION, "registers are written singly")
        self.commands += 1
        if register != CONTROL and not self.settings[CONTROL]:
            return self._error(WRITE, BAD_VALUE, f"register {register} needs remote control")
        if not self._takes(register, value):
            return self._error(WRITE, BAD_VALUE, f"register {register} does not take {value}")
        if self.clock.monotonic() - self._written_at >= self.busy_s:
            self._written_at = self.clock.monotonic()
            self._store(register, value)
        return struct.pack(">BHh", WRITE, register, value)

    def _store(self, register: int, value: int) -> None:
        if register == ACTION:
            self._running = value == 1
        else:
            self.settings[register] = value
        if not self.settings[CONTROL]:
            self.settings |= USER_CONTROL

    def _takes(self, register: int, value: int) -> bool:
        if register == SETPOINT_W:
            return value == 0 or LEAST_W <= abs(value) <= self.max_w
        if register == IDLE_TIMEOUT:
            return value >= 0
        return value in ((1, 2) if register == ACTION else (0, 1) * (register in self.settings))

    def _read(self, wanted: range) -> bytes:
        registers = {
            **self.settings,
            MAX_W: self.max_w,
            POWER_W: round(1000 * self._metered_kw()),
            STATE: self._state(),
            SOC: self._soc(),
            **dict(enumerate(self.error_words, FIRST_ERROR)),
        }
        if not wanted or any(register not in registers for register in wanted):
            return self._error(READ, BAD_ADDRESS, f"no such registers: {wanted}")
        values = [registers[register] & 0xFFFF for register in wanted]
        return struct.pack(f">BB{len(values)}H", READ, 2 * len(values), *values)

    def _error(self, function: int, code: int, misuse: str) -> bytes:
        self._refuse(misuse)
        return bytes([function | 0x80, code])
