"""RAPI, the serial protocol of the OpenEVSE controller board."""

import functools
import operator
import re
import time
from dataclasses import dataclass

from hw.devices import DeviceError
from hw.links.serial import SerialLink

BAUD = 115200
REPLY_TIMEOUT_S = 0.5
ATTEMPTS = 3

_FRAME = re.compile(
    rb"(\$([A-Z][A-Z0-9])((?: [!-#%-9;-\]_-~]{0,16}){0,8})(?: :([0-9A-F]{2}))?)\^([0-9A-F]{2})"
)


@dataclass(frozen=True, slots=True)
class Frame:
    name: str
    arguments: tuple[str, ...]
    sequence: int | None


def encode(text: str, sequence: int | None = None) -> bytes:
    body = f"${text}" if sequence is None else f"${text} :{sequence:02X}"
    return b"%s^%02X\r" % (body.encode(), _checksum(body.encode()))


def decode(data: bytes) -> Frame | None:
    """None unless the line ends in a whole frame with a right checksum."""
    match = _FRAME.fullmatch(data.rstrip(), max(data.rfind(b"$"), 0))
    if match is None or int(match[5], 16) != _checksum(match[1]):
        return None
    sequence = int(match[4], 16) if match[4] else None
    return Frame(match[2].decode(), tuple(match[3].decode().split()), sequence)


def _checksum(body: bytes) -> int:
    return functools.reduce(operator.xor, body)


class RapiLink:
    def __init__(self, serial: SerialLink) -> None:
        self._serial = serial
        self._sequence = 0

    def ask(self, command: str) -> Frame:
        """The $OK or $NK reply. The command may be sent again, so it must be safe to repeat."""
        for _ in range(ATTEMPTS):
            self._sequence = self._sequence % 255 + 1
            self._serial.write(encode(command, self._sequence))
            if reply := self._reply():
                return reply
        raise DeviceError(
            f"the OpenEVSE on {self._serial.port} does not answer ${command}; check the cable, "
            "and that no WiFi module shares the port"
        )

    def close(self) -> None:
        self._serial.close()

    def _reply(self) -> Frame | None:
        """Skips notices and late replies. None if the command or its reply was corrupted."""
        deadline = time.monotonic() + REPLY_TIMEOUT_S
        while (left_s := deadline - time.monotonic()) > 0:
            frame = decode(self._serial.read_until(b"\r", left_s) or b"")
            if frame and frame.name in ("OK", "NK") and frame.sequence == self._sequence:
                return frame
            if frame == Frame("NK", (), None):
                break
        return None
