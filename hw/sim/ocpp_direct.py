"""Joins the OCPP driver to its emulator with no socket or thread, to step them on one clock.

device = OcppEmulator(car); device.reset()
charger = OcppCharger(wiring, partial(DirectOcppLink, device))
"""

import threading
from collections import deque
from collections.abc import Callable

from hw.chargers.ocpp.charge_point import ChargePoint
from hw.chargers.ocpp.endpoint import OcppEndpoint
from hw.sim.ocpp import OcppEmulator

MAX_EXCHANGES = 200  # in one go, which only a box that restarts in a loop reaches


class DirectOcppLink:
    """Messages pass whenever the driver is called, or waits."""

    def __init__(self, device: OcppEmulator, _: OcppEndpoint, box: ChargePoint) -> None:
        self.lock = threading.Condition()
        self.complaint: str | None = None
        self._device, self._box = device, box
        self._to_device: deque[str] = deque()

    def listen(self) -> None:
        self._pass_messages()

    def send(self, text: str) -> None:
        self._to_device.append(text)

    def wait(self, condition: Callable[[], object], real_s: float) -> bool:
        self._pass_messages()
        return bool(condition())

    def hang_up(self) -> None:
        self._device.hang_up()
        self._to_device.clear()
        if self._box.connected:
            self._box.on_disconnect()

    def close(self) -> None:
        self.hang_up()

    def _pass_messages(self) -> None:
        point = self._device.charge_point
        for _ in range(MAX_EXCHANGES):
            if not (point.online and self._box.connected):
                self.hang_up()
                self._device.exchange()
                if not self._device.would_dial:
                    return
                point.connect()
                self._box.on_connect()
            text = self._to_device.popleft() if self._to_device else None
            messages = self._device.exchange(text)
            self._to_device.extend(filter(None, map(self._box.on_message, messages)))
            if point.online and not (messages or self._to_device):
                return
