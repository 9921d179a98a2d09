"""Holding registers over Modbus TCP."""

import logging
import math
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from hw.clock import Clock, SystemClock
from hw.devices import DeviceError, SetupError
from hw.links.pacing import sleep_until

DEFAULT_PORT = 502
TIMEOUT_S = 2


class ModbusLink:
    """Values are signed. It connects when it is needed, and again after any failure.

    `write_gap_s` is the time that the device needs after a write, before it takes another.
    """

    def __init__(self, address: str, write_gap_s: float = 0, clock: Clock | None = None) -> None:
        try:
            from pymodbus.client import ModbusTcpClient
        except ImportError:
            raise SetupError("Modbus needs pymodbus: install the `modbus` extra") from None
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # its errors are raised as well
        host, port = _host_and_port(address)
        self.address = address
        self._write_gap_s = write_gap_s
        self._clock = clock or SystemClock()
        self._ready_at = -math.inf
        self._client: Any = ModbusTcpClient(host, port=port, timeout=TIMEOUT_S, retries=0)

    def read(self, first: int, count: int = 1) -> dict[int, int]:
        words = self._call(first, lambda: self._client.read_holding_registers(first, count=count))
        if len(words) != count:
            raise DeviceError(f"{self.address} gave {len(words)} registers for {count}")
        return {first + i: word - 0x10000 * (word >= 0x8000) for i, word in enumerate(words)}

    def write(self, register: int, value: int) -> None:
        self.wait_until_ready()
        try:
            self._call(register, lambda: self._client.write_register(register, value & 0xFFFF))
        finally:
            self._ready_at = self._clock.monotonic() + self._write_gap_s

    def wait_until_ready(self) -> None:
        sleep_until(self._ready_at, self._clock)

    def close(self) -> None:
        self._client.close()

    def _call(self, register: int, request: Callable[[], Any]) -> list[int]:
        from pymodbus.exceptions import ModbusException

        try:
            reply = request()
        except (ModbusException, OSError):
            self.close()
            raise DeviceError(
                f"no Modbus answer from {self.address}; check the address, "
                "and that Modbus TCP is switched on in the charger"
            ) from None
        if reply.isError():
            raise DeviceError(
                f"{self.address} refused register {register} (Modbus code {reply.exception_code})"
            )
        return list(reply.registers)


def _host_and_port(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and not parts.path and parts.hostname.encode("idna"):
            return parts.hostname, parts.port or DEFAULT_PORT
    except ValueError:
        pass
    raise SetupError(
        f'charger.address must be like "wallbox.lan" or "wallbox.lan:502": {address!r}'
    )
