"""An ELM327 adapter in the OBD port of a simulated car. It reports the car and switches nothing.

with Elm327Emulator(car, wire, "nissan_leaf") as adapter:
    adapter.config       # {"vehicle": {...}}
    adapter.requests     # how many went out on the car's bus
    adapter.wakeups      # how often one woke the sleeping car
    adapter.violations   # an alarm set off, a sleeping car woken, anything but a read
"""

import math
import re
import time
from collections import deque
from dataclasses import dataclass

from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, SerialEmulator
from hw.sim.obd_car import AWAKE_S, ObdCar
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
    options = (
        *ObdCar.options,
        *("no_voltmeter", "stuck_v", "spike_v", "spike_every_s"),
        *("round_trip_s", "joins_frames", "error_line"),
    )

    def __init__(
        self,
        car: SimulatedCar,
        wire: Wire,
        profile: str,
        quirks: Quirks | None = None,
        model_year: int | None = None,
    ) -> None:
        super().__init__(car, wire)
        self.port = ObdCar(car, load_profile(profile, model_year))
        self.quirks = quirks or Quirks()
        self.no_voltmeter = False  # ATRV gets "?"
        self.stuck_v: float | None = None  # ATRV always gives this
        self.spike_v, self.spike_every_s = 4.1, math.inf  # one false answer to ATRV so often
        self.round_trip_s = 0.0  # real seconds, as it belongs to the wire
        self.joins_frames = False  # no line ending between frames
        self.error_line: str | None = None  # follows the frames of each answer
        self.requests = self.wakeups = 0
        self._spiked_at = self.clock.monotonic()
        self._woken_at = -math.inf
        self._on_the_wire: deque[tuple[float, bytes]] = deque()
        self.heard: deque[str] = deque(maxlen=1000)
        self.scripted: deque[list[str]] = deque()  # lines that answer the next requests instead
        self.recorded: dict[tuple[str, str], list[str]] = {}  # lines, by header and request
        self._keys = {"profile": profile} | ({"model_year": model_year} if model_year else {})
        self._settings: dict[str, str] = {}
        self._last = ""

    @property
    def config(self) -> Config:
        return {"vehicle": {"backend": "obd", "port": self.wire.path, **self._keys}}

    def set_options(self, **values: object) -> None:
        of_car = {name: values.pop(name) for name in ObdCar.options if name in values}
        with self._lock:
            super().set_options(**values)
            for name, value in of_car.items():
                setattr(self.port, name, value)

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
        while self._on_the_wire and self._on_the_wire[0][0] <= time.monotonic():
            self.wire.write(self._on_the_wire.popleft()[1])

    def _write(self, data: bytes) -> None:
        if self.round_trip_s:
            self._on_the_wire.append((time.monotonic() + self.round_trip_s, data))
        else:
            self.wire.write(data)

    def _receive(self, message: bytes) -> None:
        if self.port.profile.switched_supply and not self.port.on:
            return self._boot()
        if self.wire.controller_baud not in (None, self.quirks.baud):
            return self._write(b"\xf8\x80\x00")
        if self._settings["E"] == "1":
            self._write(message + b"\r")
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
        self._write(body + end + b">")

    def _obey(self, command: str) -> list[str]:
        if command in ("Z", "WS", "I"):
            if command != "I":
                self._boot()
            return ["", self.quirks.banner.decode("latin-1")]
        if command == "RV":
            return ["?" if self.no_voltmeter else f"{self._measure():.1f}V"]
        if command in ("AR", "CRA") or command.startswith(("CRA", "CF")):
            for name in ("CRA", "CF", "CM"):
                self._settings.pop(name, None)
        if setting := SETTING.fullmatch(command):
            name, value = filter(None, setting.groups())
            if (name, value) == ("FCSM", "1") and not {"FCSH", "FCSD"} <= self._settings.keys():
                return ["?"]
            self._settings[name] = value
        return ["OK"] if setting or command in ("AR", "CRA", "PC") else ["?"]

    def _measure(self) -> float:
        if self.clock.monotonic() - self._spiked_at >= self.spike_every_s:
            self._spiked_at = self.clock.monotonic()
            return self.spike_v
        return self.port.supply_v() if self.stuck_v is None else self.stuck_v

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
        if lines and self.joins_frames:
            lines = ["".join(lines)]
        if lines and self.error_line:
            lines.append(self.error_line)
        searching = ["SEARCHING..."] if self._settings["SP"] == "0" else []
        return searching + (lines or ["UNABLE TO CONNECT" if searching else "NO DATA"])

    def _judge(self, request: str) -> None:
        if not request.startswith(READ_SERVICES) or self._settings.get("CAF") == "0":
            self._refuse_garbled(f"{request}, which is not a read".encode())
        elif self.port.locked and self.port.alarm:
            self._refuse(f"the request {request} to the locked car set off its alarm")
        elif self.port.asleep:
            self.wakeups += self.clock.monotonic() - self._woken_at > AWAKE_S
            self._woken_at = self.clock.monotonic()
            # A controller that cannot see the supply, or whose charge it is, has to ask.
            blind = self._was_noisy or self.no_voltmeter or self.stuck_v is not None
            if not (blind or self.car.guest):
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
