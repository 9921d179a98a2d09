"""The device's end of a serial cable: a pty behind a stable path, or a real port."""

import contextlib
import os
import random
import select
import shutil
import tempfile
import termios
import threading
import time
import tty
from pathlib import Path
from typing import Self

import serial

from hw.devices import SetupError

CHUNK = 4096
_BAUDS = {
    getattr(termios, name): int(name[1:])
    for name in dir(termios)
    if name[0] == "B" and name[1:].isdigit()
}


def garble(data: bytes, rate: float, chance: random.Random) -> bytes:
    """Each byte is changed, lost or followed by a stray one with the chance `rate`."""
    if not rate:
        return data
    garbled = bytearray()
    for byte in data:
        if chance.random() < rate:
            stray = chance.randrange(256)
            garbled.extend(chance.choice(([stray], [], [byte, stray])))
        else:
            garbled.append(byte)
    return bytes(garbled)


class Wire:
    """Without `port` it makes a pty, and the controller opens `path`.

    With one, the controller is at the far end of a real cable, and a pulled cable is silence.
    """

    def __init__(self, port: str | None = None, baud: int = 115200, seed: int = 0) -> None:
        self.noise = 0.0  # the chance that a byte is corrupted, in either direction
        self._chance = random.Random(seed)
        self._lock = threading.RLock()
        self._near: int | None = None
        self._far: int | None = None
        self._real: serial.Serial | None = None
        if port is None:
            self.path = str(Path(tempfile.mkdtemp(prefix="chargetide-")) / "port")
        else:
            self.path = port
            try:
                self._real = serial.Serial(port, baud, timeout=0, exclusive=True)
            except (OSError, ValueError) as error:
                raise SetupError(f"cannot open {port}: {error}") from None
        self.reconnect()

    @property
    def controller_baud(self) -> int | None:
        """The speed that the controller has set on a pty. None on a real or pulled cable."""
        with self._lock:
            return None if self._far is None else _BAUDS.get(termios.tcgetattr(self._far)[5])

    def read(self, timeout_s: float) -> bytes:
        """Whatever has arrived, as soon as anything has."""
        near = self._near
        if near is None:
            time.sleep(timeout_s)
            return b""
        with contextlib.suppress(OSError):
            select.select([near], [], [], timeout_s)
            with self._lock:
                if self._near is not None:
                    return garble(os.read(self._near, CHUNK), self.noise, self._chance)
        return b""

    def write(self, data: bytes) -> None:
        """As on a real line, data is lost if nobody reads it."""
        with self._lock, contextlib.suppress(OSError):
            if self._near is not None:
                os.write(self._near, garble(data, self.noise, self._chance))

    def pull(self) -> None:
        with self._lock:
            if self._near is not None and self._far is not None:
                Path(self.path).unlink()
                os.close(self._near)
                os.close(self._far)
            self._near = self._far = None

    def reconnect(self) -> None:
        with self._lock:
            if self._near is not None:
                return
            if self._real:
                self._real.reset_input_buffer()
                self._near = self._real.fileno()
                return
            # The far end is held open too, or the near end fails while no controller is there.
            self._near, self._far = os.openpty()
            tty.setraw(self._far)
            os.set_blocking(self._near, False)
            Path(self.path).symlink_to(os.ttyname(self._far))

    def close(self) -> None:
        self.pull()
        if self._real:
            self._real.close()
        else:
            shutil.rmtree(Path(self.path).parent, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
