"""A serial port that opens when it is needed and again after any failure."""

import contextlib
import errno
import select
import termios
import threading
import time
from collections.abc import Iterator

import serial

from hw.devices import DeviceError

MAX_BUFFERED = 16384
WRITE_TIMEOUT_S = 1.0
_FAILURES = (OSError, ValueError, termios.error)
_ADVICE = {
    errno.ENOENT: "it does not exist; plug the device in, and look in /dev/serial/by-id/",
    errno.EACCES: "permission denied; add this user to the dialout group",
}


class PortBusy(DeviceError):
    """Another process holds the port."""


class SerialLink:
    """One thread may read while another writes. `port` is a path or socket://host:port."""

    def __init__(self, port: str, baud: int) -> None:
        self.port = port
        self._baud = baud
        self._serial: serial.Serial | None = None
        self._lock = threading.RLock()
        self._buffer = bytearray()
        self._overflowed = False

    @property
    def baud(self) -> int:
        return self._baud

    @baud.setter
    def baud(self, baud: int) -> None:
        self._baud = baud
        if self._serial is not None:
            with self._opened() as device:
                device.baudrate = baud

    def open(self) -> None:
        with self._opened():
            pass

    def write(self, data: bytes) -> None:
        with self._opened() as device:
            device.write(data)

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes | None:
        """The next message, or None after `timeout_s` real seconds. An overlong one is dropped."""
        deadline = time.monotonic() + timeout_s
        expired = False
        while (message := self._take(terminator)) is None and not expired:
            self._receive(max(deadline - time.monotonic(), 0))
            expired = time.monotonic() >= deadline
        return message

    def discard_input(self) -> None:
        with self._opened() as device:
            device.reset_input_buffer()
            self._forget()

    def close(self) -> None:
        with self._lock:
            device, self._serial = self._serial, None
            self._forget()
            if device is not None:
                with contextlib.suppress(*_FAILURES):
                    device.close()

    def _forget(self) -> None:
        self._buffer.clear()
        self._overflowed = False

    def _take(self, terminator: bytes) -> bytes | None:
        with self._lock:
            while (end := self._buffer.find(terminator)) >= 0:
                message = bytes(self._buffer[:end])
                del self._buffer[: end + len(terminator)]
                if not self._overflowed:
                    return message
                self._overflowed = False
            if len(self._buffer) >= MAX_BUFFERED:
                self._buffer.clear()
                self._overflowed = True
            return None

    def _receive(self, timeout_s: float) -> None:
        waiter = select.poll()
        with self._opened() as device:
            waiter.register(device.fileno(), select.POLLIN)
        # The wait is outside the lock, so that it never holds up a write.
        if waiter.poll(timeout_s * 1000):
            with self._opened() as device:
                self._buffer += device.read(MAX_BUFFERED - len(self._buffer))

    @contextlib.contextmanager
    def _opened(self) -> Iterator[serial.Serial]:
        with self._lock:
            if self._serial is None:
                self._serial = self._connect()
            try:
                yield self._serial
            except _FAILURES as error:
                with contextlib.suppress(*_FAILURES):
                    self._serial.reset_output_buffer()  # or closing waits for it to drain
                self.close()
                raise DeviceError(f"lost {self.port} ({error}); check the cable") from None

    def _connect(self) -> serial.Serial:
        try:
            return serial.serial_for_url(
                self.port, self._baud, timeout=0, write_timeout=WRITE_TIMEOUT_S, exclusive=True
            )
        except _FAILURES as error:
            code = getattr(error, "errno", None) or 0
            if code in (errno.EAGAIN, errno.EBUSY):
                raise PortBusy(f"{self.port} is held by another program") from None
            raise DeviceError(f"cannot open {self.port}: {_ADVICE.get(code, error)}") from None
