"""An OCPP 1.6J wallbox, which dials the controller on loopback."""

import base64
import contextlib
import logging
import math
import socket
from typing import cast

from pydantic import ValidationError
from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect
from websockets.typing import Subprotocol

from hw.devices import SetupError
from hw.sim.car import SimulatedCar
from hw.sim.emulator import TICK_S, Config, Emulator
from hw.sim.ocpp_charge_point import EmulatedChargePoint
from hw.sim.ocpp_habits import OcppHabits

STATION_ID = "garage"
DIAL_PAUSE_S = 0.05  # real seconds
QUIET = logging.Logger(__name__, logging.CRITICAL)


class OcppEmulator(Emulator):
    """A trial may leave it unstarted, call `reset`, and drive it with `exchange`."""

    options = tuple(OcppHabits.model_fields)

    def __init__(self, car: SimulatedCar) -> None:
        super().__init__(car)
        self.charge_point = EmulatedChargePoint(car, self.mains, self._refuse)
        # Bound and not listening: the controller can listen here, and nobody else is given it.
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind(("127.0.0.1", 0))
        self.port: int = self._reservation.getsockname()[1]
        self._connection: ClientConnection | None = None
        self._open = contextlib.ExitStack()
        self._cable_in = True
        self._dropped_at = -math.inf

    @property
    def config(self) -> Config:
        listen = f"127.0.0.1:{self.port}"
        return {"charger": {"backend": "ocpp", "listen": listen, "station_id": STATION_ID}}

    @property
    def would_dial(self) -> bool:
        waited_s = self.clock.monotonic() - self._dropped_at
        return self._cable_in and waited_s >= self.charge_point.habits.redial_s

    def set_options(self, **values: object) -> None:
        point = self.charge_point
        super().set_options(**{name: None for name in values if name not in self.options})
        with self._lock:
            try:
                point.habits = OcppHabits.model_validate(point.habits.model_dump() | values)
            except ValidationError as error:
                problem = error.errors()[0]
                raise SetupError(f"option {problem['loc'][0]}: {problem['msg']}") from None
            if "old_profile_amps" in values and point.habits.old_profile_amps is not None:
                point.store.leave_old(point.habits.old_profile_amps)

    def pull_cable(self) -> None:
        with self._lock:
            self._cable_in = False
            self.hang_up()

    def reconnect(self) -> None:
        self._cable_in = True

    def hang_up(self) -> None:
        with self._lock:
            if self.charge_point.online:
                self._dropped_at = self.clock.monotonic()
                self.charge_point.disconnect()

    def stop(self) -> None:
        super().stop()
        self._open.close()
        self._reservation.close()

    def exchange(self, text: str | None = None) -> list[str]:
        """Take one message or none, catch up with the clock, and return what is to be sent."""
        point = self.charge_point
        with self._lock:
            if text is not None and point.online and not self._lost():
                point.receive(text)
            self._switch()
            point.step()
            self._switch()
            self.commands = point.commands
            sent = [message for message in point.outbox if not self._lost()]
            point.outbox.clear()
            return sent

    def _boot(self) -> None:
        self.charge_point.boot()

    def _offer_kw(self) -> float:
        return self.charge_point.offer_kw()

    def _tick(self) -> None:
        """While it is online, `exchange` does the rest."""
        if self.charge_point.online:
            self._switch()
        else:
            self.exchange()

    def _wait(self) -> None:
        if self._connection is None or not self.charge_point.online:
            self._open.close()
            self._connection = None
            self.exchange()
            if not (self.would_dial and self._dial()):
                self._stopping.wait(DIAL_PAUSE_S)
            return
        try:
            text = None
            with contextlib.suppress(TimeoutError):
                text = str(self._connection.recv(TICK_S))
            for message in self.exchange(text):
                self._connection.send(message)
        except (OSError, WebSocketException):
            self.hang_up()

    def _dial(self) -> bool:
        try:
            line = self._open.enter_context(socket.create_connection(("127.0.0.1", self.port), 2))
            line.settimeout(None)
            if not self._cable_in:  # it was pulled meanwhile
                return False
            habits = self.charge_point.habits
            login = base64.b64encode(f"{STATION_ID}:{habits.password}".encode()).decode()
            connection = connect(
                f"ws://127.0.0.1:{self.port}/{STATION_ID}",
                sock=line,
                subprotocols=[Subprotocol(habits.subprotocol)] if habits.subprotocol else None,
                additional_headers={"Authorization": f"Basic {login}"} if habits.password else {},
                open_timeout=2,
                close_timeout=0.2,
                ping_interval=None,
                logger=QUIET,
            )
            self._connection = cast(ClientConnection, self._open.enter_context(connection))
        except (OSError, WebSocketException):
            return False
        with self._lock:
            if self._cable_in:
                self.charge_point.connect()
        return True
