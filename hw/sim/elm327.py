"""An ELM327 adapter in the OBD port of a simulated car. It reports the car and switches nothing.

with Elm327Emulator(car, wire, "nissan_leaf") as adapter:
    adapter.config       # {"vehicle": {...}}
    adapter.requests     # how many went out on the car's bus
    adapter.violations   # an alarm set off, a sleeping car woken, anything but a read
"""

import re
from collections import deque
from dataclasses import dataclass

from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, SerialEmulator
from hw.sim.obd_car import RESTING_V, ObdCar
from hw.sim.wire import Wire
from hw.vehicles.obd.profile import load_profile

READ_SERVICES = ("01", "21", "22")
SETTING = re.compile(
    "(E|L|S|H|CAF|AT|FCSM)([012])|(SP)([0-9A-C])|(ST|CP)([0-9A-F]{2})"
    "|(SH|FCSH|FCSD|CRA|CF|CM)([0-9A-F]{3,8})"
)
DEFAULTS = {"E": "1", "L": "0", "S": "1", "H": "0", "SP": "0", "CP": "18", "FCSM": "0"}


@dataclass(frozen=True)
class Quirks:
    baud: int = 38400
    banner: bytes = b"ELM327 v1.5"
    unknown: tuple[str, ...] = ()  # commands that start like this get "?"
    ignored: tuple[str, ...] = ()  # these get "OK", and have no effect
    stray: bytes = b""  # sent before each line


class Elm327Emulator(SerialEmulator):
    terminator = b"\r"

    def __init__(
        self, car: SimulatedCar, wire: Wire, profile: str, quirks: Quirks | None = None
    ) -> None:
        super().__init__(car, wire)
        self.port = ObdCar(car, load_profile(profile))
        self.quirks = quirks or Quirks()
        self.requests = 0
        self.heard: deque[str] = deque(maxlen=1000)
        self.scripted: deque[list[str]] = deque()  # lines that answer the next requests instead
        self.recorded: dict[tuple[str, str], list[str]] = {}  # lines, by header and request
        self._profile = profile
        self._settings: dict[str, str] = {}
        self._last = ""

    @property
    def config(self) -> Config:
        return {"vehicle": {"backend": "obd", "port": self.wire.path, "profile": self._profile}}

    def brown_out(self) -> None:
        """A reset that the chip notices and reports, where `reset` passes in silence."""
        with self._lock:
            self._boot()
            self._say(["LV RESET"])

    def _boot(self) -> None:
        self._settings, self._last = dict(DEFAULTS), ""

    def _offer_kw(self) -> float:
        return 0.0

    def _switch(self) -> None:
        """The power is the charger's business."""

    def _tick(self) -> None:
        self.port.keep_up()

    def _receive(self, message: bytes) -> None:
        if self.port.profile.switched_supply and not self.port.on:
            return self._boot()
        if self.wire.controller_baud not in (None, self.quirks.baud):
            return self.wire.write(b"\xf8\x80\x00")
        if self._settings["E"] == "1":
            self.wire.write(message + b"\r")
        command = re.sub(r"[\s\0]", "", message.decode("latin-1")).upper() or self._last
        self._last = command
        self.heard.append(command)
        if command.startswith(self.quirks.unknown):
            return self._say(["?"])
        if command.startswith(self.quirks.ignored):
            return self._say(["OK"])
        if command.startswith("AT"):
            return self._say(self._obey(command[2:]))
        is_request = re.fullmatch("[0-9A-F]{2,15}", command)
        return self._say(self._transmit(command[: len(command) // 2 * 2]) if is_request else ["?"])

    def _say(self, lines: list[str]) -> None:
        end = b"\r\n" if self._settings["L"] == "1" else b"\r"
        body = b"".join(self.quirks.stray + line.encode("latin-1") + end for line in lines)
        self.wire.write(body + end + b">")

    def _obey(self, command: str) -> list[str]:
        if command in ("Z", "WS", "I"):
            if command != "I":
                self._boot()
            return ["", self.quirks.banner.decode("latin-1")]
        if command == "RV":
            return [f"{self.port.supply_v():.1f}V"]
        if command in ("AR", "CRA") or command.startswith(("CRA", "CF")):
            for name in ("CRA", "CF", "CM"):
                self._settings.pop(name, None)
        if setting := SETTING.fullmatch(command):
            name, value = filter(None, setting.groups())
            if (name, value) == ("FCSM", "1") and not {"FCSH", "FCSD"} <= self._settings.keys():
                return ["?"]
            self._settings[name] = value
        return ["OK"] if setting or command in ("AR", "CRA", "PC") else ["?"]

    def _transmit(self, request: str) -> list[str]:
        self.requests += 1
        self._judge(request)
        header = self._header()
        if self.scripted:
            return self.scripted.popleft()
        if (header, request) in self.recorded:
            return self.recorded[header, request]
        if len(header) != len(self.port.profile.queries[0].header):
            return ["CAN ERROR"]
        lines = []
        for sender, message in self.port.answer(header, request):
            frames = _segment(message)[: None if self._flow_reaches(header, sender) else 1]
            lines += self._format(sender, frames) if self._hears(sender) else []
        searching = ["SEARCHING..."] if self._settings["SP"] == "0" else []
        return searching + (lines or ["UNABLE TO CONNECT" if searching else "NO DATA"])

    def _judge(self, request: str) -> None:
        if not request.startswith(READ_SERVICES) or self._settings.get("CAF") == "0":
            self._refuse_garbled(f"{request}, which is not a read".encode())
        elif self.port.locked and self.port.profile.alarm:
            self._refuse(f"the request {request} to the locked car set off its alarm")
        elif self.port.locked and self.port.supply_v() <= RESTING_V and not self._was_noisy:
            self._refuse(f"the request {request} woke the sleeping car")

    def _header(self) -> str:
        header = self._settings.get("SH")
        if self._settings["SP"] != "7":
            return (header or "7DF")[-3:]
        return (self._settings["CP"] + (header or "DB33F1").zfill(6))[-8:]

    def _hears(self, sender: str) -> bool:
        settings = self._settings
        if "CRA" in settings:
            return sender == settings["CRA"]
        if "CF" in settings and "CM" in settings:
            return (int(sender, 16) ^ int(settings["CF"], 16)) & int(settings["CM"], 16) == 0
        return bool(re.fullmatch("7E[89A-F]|18DAF1..", sender))

    def _flow_reaches(self, header: str, sender: str) -> bool:
        """Left to itself, the chip sends flow control to where a standard unit listens."""
        if self._settings["FCSM"] == "1":
            return self._settings["FCSH"] == header
        return sender.startswith("18DAF1") or int(sender, 16) == int(header, 16) + 8

    def _format(self, sender: str, frames: list[bytes]) -> list[str]:
        gap = " " if self._settings["S"] == "1" else ""

        def shown(data: bytes) -> str:
            return data.hex(" ").upper().replace(" ", gap)

        if self._settings["H"] == "1":
            name = sender if len(sender) == 3 else shown(bytes.fromhex(sender))
            return [name + gap + shown(frame) for frame in frames]
        first, *rest = frames
        if first[0] < 0x10:
            return [shown(first[1:])]
        parts = enumerate([first[2:], *(frame[1:] for frame in rest)])
        return [first[:2].hex().upper()[1:], *(f"{n % 16:X}:{gap}{shown(p)}" for n, p in parts)]


def _segment(message: bytes) -> list[bytes]:
    if len(message) <= 7:
        return [bytes([len(message)]) + message]
    frames = [(0x1000 + len(message)).to_bytes(2) + message[:6]]
    for number, start in enumerate(range(6, len(message), 7), start=1):
        frames.append(bytes([0x20 + number % 16]) + message[start : start + 7].ljust(7, b"\xaa"))
    return frames
