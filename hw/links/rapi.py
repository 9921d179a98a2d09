"""RAPI, the serial protocol of the OpenEVSE controller board."""

import functools
import operator
import re
import time
from dataclasses import dataclass
from enum import Enum, auto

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


class Notice(Enum):
    """What came in, or failed to, apart from replies."""

    BOOT = auto()
    BUTTON = auto()  # a short press, sent only while the button's own function is disabled
    GAP = auto()  # data was lost, so another notice may have been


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
        self._notices: set[Notice] = set()

    def ask(self, command: str) -> Frame:
        """The $OK or $NK reply. The command may be sent again, so it must be safe to repeat."""
        for _ in range(ATTEMPTS):
            self._sequence = self._sequence % 255 + 1
            reply = None
            try:
                self._serial.write(encode(command, self._sequence))
                if reply := self._reply():
                    return reply
            finally:
                if reply is None:
                    self._notices.add(Notice.GAP)
        raise DeviceError(
            f"the OpenEVSE on {self._serial.port} does not answer ${command}; check the cable, "
            "and that no WiFi module shares the port"
        )

    def take_notices(self) -> set[Notice]:
        """Those since the last call. They are read while a reply is awaited."""
        notices, self._notices = self._notices, set()
        return notices

    def close(self) -> None:
        self._serial.close()

    def _reply(self) -> Frame | None:
        """Skips late replies. None if the command or its reply was corrupted."""
        deadline = time.monotonic() + REPLY_TIMEOUT_S
        while (left_s := deadline - time.monotonic()) > 0:
            frame = decode(self._serial.read_until(b"\r", left_s) or b"")
            if frame and frame.name in ("OK", "NK") and frame.sequence == self._sequence:
                return frame
            if frame == Frame("NK", (), None):
                break
            if frame is None:
                self._notices.add(Notice.GAP)
            elif frame.name == "AB":
                self._notices.add(Notice.BOOT)
            elif (frame.name, frame.arguments) == ("AN", ("0",)):
                self._notices.add(Notice.BUTTON)
        return None
