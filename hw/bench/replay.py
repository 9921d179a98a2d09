"""Plays a recorded device.

A device that speaks unasked is played by the clock. One that answers gives, to each command, the
answer that it had last given by that time, so the controller need not ask in the recorded order.
"""

import bisect
import re
from collections import deque
from pathlib import Path

from hw.bench.recording import Chunk, read_recording
from hw.devices import SetupError
from hw.links import rapi
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config, SerialEmulator
from hw.sim.wire import Wire

Answers = dict[str, list[tuple[float, bytes]]]


class ElmDialogue:
    def __init__(self) -> None:
        self._header = ""
        self._echo = True

    def key(self, command: bytes) -> str:
        """A request is keyed with its header, since each control unit answers it differently."""
        text = re.sub(r"\s", "", command.decode("latin-1")).upper()
        if text.startswith("ATSH"):
            self._header = text
        return text if text.startswith("AT") else f"{self._header} {text}"

    def kept(self, command: bytes, heard: bytes) -> bytes | None:
        return heard.removeprefix(command + b"\r") if b">" in heard else None

    def played(self, command: bytes, answer: bytes | None) -> bytes:
        """The echo follows this controller's settings, or it would look like a reset."""
        echo, key = command + b"\r" if self._echo else b"", self.key(command)
        self._echo = key == "ATZ" or (self._echo and key != "ATE0")
        return echo + (answer or (b"OK" if key.startswith("AT") else b"NO DATA") + b"\r\r>")


class RapiDialogue:
    def key(self, command: bytes) -> str:
        frame = rapi.decode(command)
        return " ".join((frame.name, *frame.arguments)) if frame else ""

    def kept(self, command: bytes, heard: bytes) -> bytes | None:
        frames = filter(None, map(rapi.decode, heard.split(b"\r")))
        reply = next((frame for frame in frames if frame.name in ("OK", "NK")), None)
        return " ".join((reply.name, *reply.arguments)).encode() if reply else None

    def played(self, command: bytes, answer: bytes | None) -> bytes:
        frame = rapi.decode(command)
        return rapi.encode((answer or b"NK").decode(), frame.sequence if frame else None)


DIALOGUES: dict[str, type[ElmDialogue | RapiDialogue]] = {
    "elm327": ElmDialogue,
    "rapi": RapiDialogue,
}


class Replayer(SerialEmulator):
    """The recording starts at the instant `zero`."""

    terminator = b"\r"

    def __init__(self, car: SimulatedCar, wire: Wire, path: Path, zero: float) -> None:
        super().__init__(car, wire)
        recording = read_recording(path)
        self.protocol = recording.protocol
        self.length_s = recording.chunks[-1].time_s
        self._zero = zero
        dialogue = DIALOGUES.get(recording.protocol)
        self._dialogue = dialogue() if dialogue else None
        self._answers = _answers(recording.chunks, dialogue()) if dialogue else {}
        self._stream = deque(
            () if dialogue else (c for c in recording.chunks if c.sender == "device")
        )
        if not dialogue:
            self.terminator = b"\n"
        if not self._answers and not self._stream:
            raise SetupError(f"{path} holds nothing from a device of the {self.protocol} protocol")

    @property
    def config(self) -> Config:
        backend = {"elm327": "obd", "rapi": "openevse", "serial": "serial"}[self.protocol]
        role = "charger" if self.protocol == "rapi" else "vehicle"
        return {role: {"backend": backend, "port": self.wire.path}}

    @property
    def played_s(self) -> float:
        return self.clock.now() - self._zero

    def _boot(self) -> None:
        """A recording has no state to lose."""

    def _offer_kw(self) -> float:
        return 0.0

    def _switch(self) -> None:
        """A recording does not switch the simulated car's power."""

    def _tick(self) -> None:
        while self._stream and self._stream[0].time_s <= self.played_s:
            self.wire.write(self._stream.popleft().data.encode("latin-1"))

    def _receive(self, message: bytes) -> None:
        if self._dialogue:
            answers = self._answers.get(self._dialogue.key(message), [])
            given = bisect.bisect_right(answers, self.played_s, key=lambda answer: answer[0])
            answer = answers[max(given - 1, 0)][1] if answers else None
            self.wire.write(self._dialogue.played(message, answer))


def _answers(chunks: list[Chunk], dialogue: ElmDialogue | RapiDialogue) -> Answers:
    exchanges: list[tuple[float, bytes, bytearray]] = []
    unfinished = b""
    for chunk in chunks:
        data = chunk.data.encode("latin-1")
        if chunk.sender == "controller":
            *commands, unfinished = (unfinished + data).split(b"\r")
            exchanges += [(chunk.time_s, command, bytearray()) for command in commands]
        elif exchanges:
            exchanges[-1][2].extend(data)
    answers: Answers = {}
    for time_s, command, heard in exchanges:
        key = dialogue.key(command)
        if answer := dialogue.kept(command, bytes(heard)):
            answers.setdefault(key, []).append((time_s, answer))
    return answers
