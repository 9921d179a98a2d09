"""Cuts oversized MQTT packets short as they arrive, so that none is ever held whole.

MQTT 3.1.1 gives a client no way to refuse a large message, and hanging up would only bring a
retained one again. So its start is passed on as a valid packet, and the rest is read and dropped.
"""

from collections.abc import Callable

PING_RESPONSE = b"\xd0\x00"
MAX_LENGTH_BYTES = 4
DROP_BYTES = 64 * 1024  # at a time


class PacketLimiter:
    """Filters what one connection receives. `receive` is its socket's `recv`, and may raise."""

    def __init__(self, receive: Callable[[int], bytes], limit: int) -> None:
        self._receive, self._limit = receive, limit
        self._in_header = False
        self._length_field = b""
        self._ready = b""
        self._to_pass = self._to_drop = 0

    def read(self, size: int) -> bytes:
        """Like `recv`. It holds back only header bytes, which a client reads without waiting."""
        while not self._ready:
            if self._to_pass:
                data = self._receive(min(size, self._to_pass))
                self._to_pass -= len(data)
                return data
            if not (data := self._receive(min(self._to_drop, DROP_BYTES) or 1)):
                return b""
            if self._to_drop:
                self._to_drop -= len(data)
                # The broker's own answer to a ping waits behind this packet, perhaps for minutes.
                self._ready = PING_RESPONSE
            elif self._in_header:
                self._read_length(data)
            else:
                self._in_header, self._ready = True, data
        data, self._ready = self._ready[:size], self._ready[size:]
        return data

    def _read_length(self, byte: bytes) -> None:
        """Seven bits a byte, lowest first. The top bit says that more follow."""
        self._length_field += byte
        if byte[0] < 0x80:
            length = sum((b & 0x7F) << 7 * place for place, b in enumerate(self._length_field))
            self._to_pass = min(length, self._limit)
            self._to_drop = length - self._to_pass
            self._ready = _encode_length(self._to_pass)
            self._in_header, self._length_field = False, b""
        elif len(self._length_field) == MAX_LENGTH_BYTES:
            raise ConnectionError("the length of a packet is not valid")


def _encode_length(length: int) -> bytes:
    rest, low = divmod(length, 0x80)
    return bytes([low | 0x80]) + _encode_length(rest) if rest else bytes([low])
