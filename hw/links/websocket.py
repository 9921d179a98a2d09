"""A WebSocket client on which every wait and every message is bounded."""

import contextlib
import logging
import socket
import threading
import time
from concurrent.futures import Future
from urllib.parse import urlsplit

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

SILENT = logging.Logger(__name__, logging.CRITICAL)  # its debug log shows frames, tokens included


class WebSocketClient:
    """Raises only OSError. A wss:// server needs a certificate that the system trusts."""

    def __init__(self, url: str, timeout_s: float, max_bytes: int) -> None:
        self._stack = contextlib.ExitStack()
        deadline = time.monotonic() + timeout_s
        with contextlib.ExitStack() as undo:
            try:
                # With a socket of our own, no proxy or redirect can lead to another host.
                tcp = undo.enter_context(_dial(url, timeout_s))
                client = connect(
                    url,
                    sock=tcp,
                    compression=None,
                    open_timeout=max(deadline - time.monotonic(), 0.1),
                    ping_interval=None,
                    close_timeout=0.5,
                    max_size=max_bytes,
                    logger=SILENT,
                )
                self._connection = self._stack.enter_context(client)
            except (WebSocketException, ValueError) as error:
                raise ConnectionError(str(error)) from None
            undo.pop_all()

    def send(self, text: str) -> None:
        try:
            self._connection.send(text)
        except WebSocketException as error:
            raise ConnectionError(f"the connection was closed: {error}") from None

    def receive(self, timeout_s: float) -> str | bytes | None:
        try:
            return self._connection.recv(timeout_s)
        except TimeoutError:
            return None
        except (WebSocketException, UnicodeError) as error:
            raise ConnectionError(f"the connection was closed: {error}") from None

    def close(self) -> None:
        with contextlib.suppress(OSError, WebSocketException):
            self._stack.close()


def _dial(url: str, timeout_s: float) -> socket.socket:
    """On a thread, since looking up a name has no timeout of its own."""
    parts = urlsplit(url)
    address = parts.hostname, parts.port or (443 if parts.scheme == "wss" else 80)
    dialled: Future[socket.socket] = Future()

    def dial() -> None:
        try:
            dialled.set_result(socket.create_connection(address, timeout_s))
        except (OSError, ValueError) as error:
            dialled.set_exception(error)

    threading.Thread(target=dial, name="dial", daemon=True).start()
    try:
        tcp = dialled.result(timeout_s)
    except TimeoutError:
        dialled.add_done_callback(lambda late: None if late.exception() else late.result().close())
        raise TimeoutError("no answer") from None
    tcp.settimeout(None)
    return tcp
