"""The WebSocket server. It serves one wallbox, on one thread, and knows nothing of charging."""

import asyncio
import contextlib
import logging
import os
import socket
import threading
from collections.abc import Callable, Sequence
from http import HTTPStatus

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed, NegotiationError
from websockets.frames import CloseCode
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from hw.chargers.ocpp.charge_point import ChargePoint
from hw.chargers.ocpp.endpoint import OcppEndpoint, station_in
from hw.devices import DeviceError

log = logging.getLogger(__name__)

SUBPROTOCOL = "ocpp1.6"
MAX_FRAME_BYTES = 256 * 1024
HANDSHAKE_S = 10
CLOSE_S = 1
MAX_LOGGED = 20  # different reasons, so that a stranger cannot fill the log
QUIET = logging.Logger(__name__, logging.CRITICAL)  # the library would log the password


class OcppServer:
    def __init__(self, endpoint: OcppEndpoint, box: ChargePoint) -> None:
        self.lock = threading.Condition()
        self.complaint: str | None = None
        self._endpoint, self._box = endpoint, box
        self._connection: ServerConnection | None = None
        self._thread: threading.Thread | None = None
        self._loop: asyncio.AbstractEventLoop
        self._stopping: asyncio.Event
        self._logged: set[str] = set()

    def listen(self) -> None:
        if self._thread:
            return
        endpoint = self._endpoint
        family = socket.AF_INET6 if endpoint.host.version == 6 else socket.AF_INET
        try:
            listener = socket.create_server((str(endpoint.host), endpoint.port), family=family)
        except OSError as error:
            raise DeviceError(
                f"cannot listen on {endpoint.address}: {os.strerror(error.errno or 0)}; "
                "check charger.listen, and that no other program uses the port"
            ) from None
        self._loop, self._stopping = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=[listener], name="ocpp", daemon=True)
        self._thread.start()

    def send(self, text: str) -> None:
        if self._connection:
            asyncio.run_coroutine_threadsafe(_send(self._connection, text), self._loop)

    def wait(self, condition: Callable[[], object], real_s: float) -> bool:
        return bool(self.lock.wait_for(condition, max(real_s, 0)))

    def hang_up(self) -> None:
        if self._connection:
            self._loop.call_soon_threadsafe(self._connection.transport.abort)
            self._connection = None
            self._box.on_disconnect()

    def close(self) -> None:
        thread, self._thread = self._thread, None
        if thread:
            self._loop.call_soon_threadsafe(self._stopping.set)
            thread.join(3 * CLOSE_S)

    def _run(self, listener: socket.socket) -> None:
        with listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(listener))

    async def _serve(self, listener: socket.socket) -> None:
        server = await serve(
            self._converse,
            sock=listener,
            process_request=self._admit,
            select_subprotocol=self._choose_subprotocol,
            compression=None,
            server_header=None,
            open_timeout=HANDSHAKE_S,
            ping_interval=None,  # not every box answers pings; the driver asks in OCPP instead
            close_timeout=CLOSE_S,
            max_size=MAX_FRAME_BYTES,
            max_queue=4,
            logger=QUIET,
        )
        await self._stopping.wait()
        server.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(server.wait_closed(), CLOSE_S)

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        if (station := station_in(request.path)) != self._endpoint.station_id:
            self._complain(f"a device dialled as {station[:48]!r}, which is not the station_id")
            return connection.respond(HTTPStatus.NOT_FOUND, "Unknown station\n")
        logins = request.headers.get_all("Authorization")
        if not self._endpoint.accepts_login(logins[0] if logins else ""):
            sent = "a wrong user name or password" if logins else "no password"
            self._complain(f"the wallbox sent {sent}; its user name must be the station_id")
            response = connection.respond(HTTPStatus.UNAUTHORIZED, "Unauthorized\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="OCPP"'
            return response
        return None

    def _choose_subprotocol(
        self, _: ServerConnection, offered: Sequence[Subprotocol]
    ) -> Subprotocol | None:
        for name in offered:
            if name.lower() == SUBPROTOCOL:
                return name
        if offered:
            self._complain(f"the wallbox speaks {offered[0][:20]}; set it to OCPP 1.6J")
            raise NegotiationError(f"only {SUBPROTOCOL} is spoken here")
        return None

    async def _converse(self, connection: ServerConnection) -> None:
        with self.lock:
            self.hang_up()  # a box that dials again has lost the connection that seems open here
            self._connection, self.complaint = connection, None
            self._box.on_connect()
            self.lock.notify_all()
        try:
            async for frame in connection:
                with self.lock:
                    if connection is not self._connection:
                        break
                    answer = self._box.on_message(frame)
                    self.lock.notify_all()
                if answer:
                    await connection.send(answer)
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG:
                self._complain(f"the wallbox sent a message of over {MAX_FRAME_BYTES // 1024} KiB")
        except Exception as error:
            self._complain(f"a message from the wallbox could not be handled: {error!r:.100}")
        finally:
            with self.lock:
                if connection is self._connection:
                    self._connection = None
                    self._box.on_disconnect()
                    self.lock.notify_all()

    def _complain(self, reason: str) -> None:
        self.complaint = reason
        if reason not in self._logged and len(self._logged) < MAX_LOGGED:
            self._logged.add(reason)
            log.warning("OCPP: %s", reason)


async def _send(connection: ServerConnection, text: str) -> None:
    with contextlib.suppress(ConnectionClosed):
        await connection.send(text)
