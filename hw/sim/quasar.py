"""A Wallbox Quasar 1 on Modbus TCP, on loopback."""

import select
import socket
import struct

from hw.sim.broker import LOOPBACK
from hw.sim.car import SimulatedCar
from hw.sim.emulator import TICK_S, Config, Emulator

CONTROL, AUTOSTART, SETPOINT_TYPE, IDLE_TIMEOUT, ACTION, SETPOINT_W = 81, 82, 83, 88, 257, 260
READ, WRITE = 3, 6
BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE = 1, 2, 3
REQUEST = struct.Struct(">HHHBBHh")  # both functions: header, unit, function, register, value
LEAST_W, MOST_W = 1380, 7400
FULL_SOC = 97
NO_CAR, CHARGING, WAITING, PAUSED, ERROR, DISCHARGING = 0, 1, 2, 4, 7, 11


class QuasarEmulator(Emulator):
    def __init__(self, car: SimulatedCar) -> None:
        super().__init__(car)
        self.max_w = MOST_W
        self.in_error = False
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

    def _boot(self) -> None:
        self.settings = {CONTROL: 0, AUTOSTART: 1, SETPOINT_TYPE: 0, IDLE_TIMEOUT: 0, SETPOINT_W: 0}
        self._running = self._was_plugged = self.car.plugged_at_home
        self._heard_at = self.clock.monotonic()

    def _offer_kw(self) -> float:
        by_power = self.settings[CONTROL] and self.settings[SETPOINT_TYPE]
        watts = self.settings[SETPOINT_W] if by_power else self.max_w
        if not self._running or self.in_error or (watts > 0 and self.car.soc >= FULL_SOC):
            return 0.0
        return watts / 1000

    def _tick(self) -> None:
        plugged = self.car.plugged_at_home
        if plugged != self._was_plugged:
            self._running, self._was_plugged = plugged and bool(self.settings[AUTOSTART]), plugged
        silent_s = self.clock.monotonic() - self._heard_at
        if self.settings[CONTROL] and 0 < self.settings[IDLE_TIMEOUT] < silent_s:
            self._running = False
        super()._tick()

    def _state(self) -> int:
        if self.in_error:
            return ERROR
        if not self.car.plugged_at_home:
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
        if not data or not self._online or self._lost():
            raise ConnectionResetError
        self._clients[client] += data
        if len(self._clients[client]) == REQUEST.size:
            number, _, _, unit, function, register, value = REQUEST.unpack(self._clients[client])
            self._clients[client] = b""
            with self._lock:
                self._tick()
                self._heard_at = self.clock.monotonic()
                reply = self._answer(function, register, value)
                self._switch()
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
        if register == ACTION:
            self._running = value == 1
        else:
            self.settings[register] = value
        if not self.settings[CONTROL]:
            self.settings[AUTOSTART] = 1
        return struct.pack(">BHh", WRITE, register, value)

    def _takes(self, register: int, value: int) -> bool:
        if register == SETPOINT_W:
            return value == 0 or LEAST_W <= abs(value) <= self.max_w
        if register == IDLE_TIMEOUT:
            return value >= 0
        return value in ((1, 2) if register == ACTION else (0, 1) * (register in self.settings))

    def _read(self, wanted: range) -> bytes:
        watts = round(1000 * self._metered_kw())
        soc = int(self.car.soc) if watts else 0
        registers = {**self.settings, 514: self.max_w, 526: watts, 537: self._state(), 538: soc}
        if not wanted or any(register not in registers for register in wanted):
            return self._error(READ, BAD_ADDRESS, f"no such registers: {wanted}")
        values = [registers[register] for register in wanted]
        return struct.pack(f">BB{len(values)}h", READ, 2 * len(values), *values)

    def _error(self, function: int, code: int, misuse: str) -> bytes:
        self._refuse(misuse)
        return bytes([function | 0x80, code])
