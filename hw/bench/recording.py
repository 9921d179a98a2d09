"""A serial device's traffic in a file, and the tap that writes one.

The file is JSON lines: a header, then one line for each run of bytes, with each byte as the
character of the same number.

    {"format": "chargetide-recording", "version": 1, "protocol": "elm327"}
    {"time_s": 0.012, "from": "controller", "data": "ATRV\\r"}
"""

import json
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TextIO, TypeVar

import serial
from pydantic import BaseModel, Field, ValidationError

from hw.devices import DeviceError, SetupError
from hw.settings import Section, explain
from hw.sim.wire import CHUNK, Wire

LIMIT_BYTES = 64 << 20
POLL_S = 0.002

Protocol = Literal["elm327", "rapi", "serial"]
Sender = Literal["controller", "device"]
Line = TypeVar("Line", bound=BaseModel)


class Header(Section):
    format: Literal["chargetide-recording"]
    version: Literal[1]
    protocol: Protocol


class Chunk(Section):
    time_s: float = Field(ge=0)
    sender: Sender = Field(alias="from")
    data: str = Field(pattern=r"^[\x00-\xff]*$")


@dataclass(frozen=True)
class Recording:
    protocol: Protocol
    chunks: list[Chunk]


def read_recording(path: Path) -> Recording:
    try:
        if path.stat().st_size > LIMIT_BYTES:
            raise SetupError(f"{path} is larger than the limit of {LIMIT_BYTES >> 20} MiB")
        data = path.read_bytes()
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None
    text = data.decode(json.detect_encoding(data), errors="replace")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip()]
    if lines and not text.rstrip().endswith("}"):
        lines.pop()  # the power was cut while it was being written
    if len(lines) < 2:
        raise SetupError(f"{path} holds no recorded traffic")
    header = _parse(Header, path, *lines[0])
    chunks = [_parse(Chunk, path, *line) for line in lines[1:]]
    return Recording(header.protocol, sorted(chunks, key=lambda chunk: chunk.time_s))


def _parse(model: type[Line], path: Path, number: int, line: str) -> Line:
    try:
        return model.model_validate_json(line)
    except ValidationError as error:
        problem = explain(error, model)
        raise SetupError(f"{path}, line {number}, is not of a recording: {problem}") from None


class Tap:
    """Stands between the controller, which opens `wire.path`, and the real device on `port`."""

    def __init__(self, port: str, wire: Wire) -> None:
        self.recorded_bytes = 0
        self._wire = wire
        self._started: float | None = None
        try:
            self._device = serial.Serial(port, timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            raise SetupError(f"cannot open {port}: {error}") from None

    def record(self, protocol: Protocol, file: TextIO, stop: threading.Event) -> None:
        header = Header(format="chargetide-recording", version=1, protocol=protocol)
        print(header.model_dump_json(), file=file, flush=True)
        while not stop.is_set():
            sent = self._wire.read(POLL_S)
            try:
                baud = self._wire.controller_baud  # so that a search for the rate gets through
                if baud and baud != self._device.baudrate:
                    self._device.baudrate = baud
                self._device.write(sent)
                received = self._device.read(CHUNK)
            except OSError as error:
                raise DeviceError(f"lost {self._device.port} ({error})") from None
            self._note("controller", sent, file)
            self._note("device", received, file)
            self._wire.write(received)

    def close(self) -> None:
        self._device.close()

    def _note(self, sender: Sender, data: bytes, file: TextIO) -> None:
        if data:
            self._started = self._started or time.monotonic()
            time_s = round(time.monotonic() - self._started, 3)
            line = {"time_s": time_s, "from": sender, "data": data.decode("latin-1")}
            print(json.dumps(line), file=file, flush=True)
            self.recorded_bytes += len(data)
