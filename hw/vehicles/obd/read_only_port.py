"""The only way to the adapter. It lets through read requests and harmless settings, and no more.

The rest of the driver holds this class and never the port, so neither a profile nor a slip in
the code can write to a control unit, reset it, clear its codes or change its session.
"""

import re

from hw.links.serial import SerialLink

# OBD current data; KWP read by local identifier; UDS read by identifier.
READ_REQUEST = re.compile("01[0-9A-F]{2}|21[0-9A-F]{2}|22[0-9A-F]{4}")
# Under any other CAN id, the same bytes could pass for one of the car's own control frames.
DIAGNOSTIC_ID = re.compile("7[0-9A-F]{2}|(?:1[48]D[AB]|17FC)[0-9A-F]{4}")
ADAPTER_COMMAND = re.compile(
    "AT(?:Z|I|RV|PC|AR|E0|L0|S0|H1|AT[01]|SP[67]|ST[0-9A-F]{2}"
    "|CAF1"  # never CAF0, under which the request 0104 would go out as "clear codes"
    "|(?:CRA|CF|CM)(?:[0-9A-F]{3}|[0-9A-F]{8})"
    "|CP1[478]|SH(?:DA|DB|FC)[0-9A-F]{4}"
    f"|(?:FC)?SH(?:{DIAGNOSTIC_ID.pattern})|FCSD300000|FCSM[01])"
)
PROMPT = b">"


class ForbiddenCommandError(Exception):
    """Something other than a read was about to be sent. That is a fault in this program."""


class ReadOnlyPort:
    def __init__(self, link: SerialLink, listen_only: bool) -> None:
        self._link = link
        self._listen_only = listen_only

    def send(self, command: str) -> None:
        """An empty command is refused too: a bare CR would repeat the last one."""
        is_read = READ_REQUEST.fullmatch(command) and not self._listen_only
        if not is_read and not ADAPTER_COMMAND.fullmatch(command):
            raise ForbiddenCommandError(f"refused to send {command!r} to the car")
        self._link.write(command.encode("ascii") + b"\r")

    def receive(self, timeout_s: float) -> bytes | None:
        """All that came before the next prompt."""
        return self._link.read_until(PROMPT, timeout_s)

    def restart(self, baud: int) -> None:
        self._link.baud = baud
        self._link.discard_input()

    def close(self) -> None:
        self._link.close()
