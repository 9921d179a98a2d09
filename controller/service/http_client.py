"""One HTTP request, bounded in time and size. No error repeats the URL, which may be a secret."""

import base64
import contextlib
import http.client
import io
import socket
import ssl
import threading
import urllib.error
import urllib.request
import zlib
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import UTC
from email.message import Message
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

from controller import __version__
from controller.errors import InputError
from controller.time import DAY_S
from hw.devices import SetupError
from hw.links.mqtt import read_secret
from hw.text import MIB

TOTAL_S = 30.0  # real time, like every wait on a socket
CONNECT_S = 10.0  # for each of a host's addresses, so that a dead IPv6 route leaves time for IPv4
LIMIT_BYTES = 2 * MIB
MAX_REDIRECTS = 3
MAX_TOKEN = 4096
USER_AGENT = f"chargetide/{__version__}"


class RequestError(Exception):
    """There is no usable reply. Unless it `connected`, the server knows nothing of the request."""

    def __init__(self, text: str, connected: bool = True) -> None:
        super().__init__(text)
        self.connected = connected


@dataclass(frozen=True)
class HttpReply:
    status: int
    headers: Message = field(repr=False)
    body: bytes = field(repr=False)

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def status_text(self) -> str:
        """In the standard's words, since the server's own may repeat the request."""
        return f"HTTP {self.status} {http.client.responses.get(self.status, '')}".strip()

    def retry_after_s(self, now: float) -> float:
        """At most a day. A date counts from the server's clock if it can, as ours may be wrong."""
        text = str(self.headers.get("Retry-After", "")).strip()
        if text.isascii() and text.replace(".", "", 1).isdigit():
            return min(float(text), DAY_S)
        until, sent = _instant(text) or 0.0, _instant(str(self.headers.get("Date", "")))
        return min(max(until - (sent if sent and sent <= until else now), 0.0), DAY_S)


def request(
    url: str,
    body: bytes | None = None,
    headers: Mapping[str, str] | None = None,
    *,
    secret: bool = False,
    total_s: float = TOTAL_S,
    limit_bytes: int = LIMIT_BYTES,
) -> HttpReply:
    """GET, or POST a `body`. Every status is returned; anything else raises RequestError.

    A request that is `secret` or has a login follows redirects only within its origin.
    """
    exchange = _Exchange(body, dict(headers or {}), secret, total_s, limit_bytes)
    outcome: Future[HttpReply | RequestError] = Future()
    # A socket's timeout bounds neither a name lookup nor a reply that comes a byte at a time.
    threading.Thread(
        target=lambda: outcome.set_result(exchange.run(url)), name="http", daemon=True
    ).start()
    try:
        result = outcome.result(total_s)
    except TimeoutError:
        result = RequestError(f"there was no full reply in {total_s:.0f} s", exchange.connected)
    finally:
        exchange.close()
    if isinstance(result, RequestError):
        raise result
    return result


def origin_of(url: str) -> str:
    """The scheme, host and port: all of a URL that may be shown."""
    parts = urlsplit(url)
    host = parts.netloc.rpartition("@")[2].lower()
    return f"{parts.scheme}://{host.removesuffix(':443' if parts.scheme == 'https' else ':80')}"


def read_token(file: Path | None, credential: str) -> str | None:
    """From its file or the systemd credential. Raises InputError if it cannot go in a header."""
    try:
        token = read_secret(file, credential)
    except SetupError as error:
        raise InputError(str(error)) from None
    if token is None:
        return None
    token = token.strip().removeprefix("Bearer ").strip("\"' ")
    if not 0 < len(token) <= MAX_TOKEN or not all("!" <= letter <= "~" for letter in token):
        place = file or f"the credential {credential}"
        raise InputError(f"{place} must hold the token alone, on one line")
    return token


class _Exchange(urllib.request.AbstractHTTPHandler):
    """A request and its redirects. It keeps its sockets, so that another thread can end it."""

    def __init__(
        self,
        body: bytes | None,
        headers: dict[str, str],
        secret: bool,
        total_s: float,
        limit_bytes: int,
    ) -> None:
        super().__init__()
        self.connected = False
        self._body, self._secret = body, secret
        self._headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "gzip"} | headers
        self._total_s, self._limit_bytes = total_s, limit_bytes
        self._sockets: list[socket.socket] = []
        self._closed = False
        self._lock = threading.Lock()

    def run(self, url: str) -> HttpReply | RequestError:
        try:
            return self._follow(url)
        except RequestError as error:
            return error
        except Exception as error:  # its own text may hold the URL
            no_handshake = isinstance(getattr(error, "reason", None), ssl.SSLError)
            return RequestError(_cause(error), self.connected and not no_handshake)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for each in self._sockets:
                with contextlib.suppress(OSError), each:
                    each.shutdown(socket.SHUT_RDWR)

    def keep(self, connected: socket.socket) -> None:
        with self._lock:
            if self._closed:
                raise TimeoutError  # the caller has given up, so nothing may be sent now
            connected.settimeout(self._total_s)
            self._sockets.append(connected.dup())  # TLS takes over the original
            self.connected = True

    def _follow(self, url: str) -> HttpReply:
        parts = urlsplit(url)
        if parts.username is not None:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers.setdefault("Authorization", f"Basic {base64.b64encode(login).decode()}")
        # The other redirects would turn a POST into a GET, and lose its body.
        followed = (301, 302, 303, 307, 308) if self._body is None else (307, 308)
        for _ in range(MAX_REDIRECTS + 1):
            reply = self._send(url)
            if reply.status not in followed or not reply.headers["Location"]:
                return reply
            target = urljoin(url, reply.headers["Location"])
            confined = self._secret or "Authorization" in self._headers
            if confined and origin_of(target) != origin_of(url):
                raise RequestError("it redirects to another server, which is not given the secret")
            if urlsplit(target).scheme not in ("https", urlsplit(url).scheme):
                raise RequestError("it redirects to an address that is less secure")
            url = target
        raise RequestError("it redirects too often")

    def _send(self, url: str) -> HttpReply:
        parts = urlsplit(url)
        target = parts._replace(scheme="", netloc="", fragment="").geturl()
        address = origin_of(url) + quote(target, safe="%/:=&?~+!$,;'@()*[]")
        sent = urllib.request.Request(address, self._body, self._headers)
        sent.timeout = min(CONNECT_S, self._total_s)
        tls = {"context": ssl.create_default_context()} if parts.scheme == "https" else {}

        def connection(host: str, **options: Any) -> http.client.HTTPConnection:
            made = (_TlsConnection if tls else _PlainConnection)(host, **options)
            made.exchange = self
            return made

        with self.do_open(connection, sent, **tls) as response:
            return HttpReply(response.status, response.headers, self._read(response))

    def _read(self, response: http.client.HTTPResponse) -> bytes:
        limit = self._limit_bytes
        too_large = RequestError(f"the reply is larger than the limit of {limit / MIB:.3g} MiB")
        if (response.length or 0) > limit:
            raise too_large
        received = io.BytesIO()  # adding to bytes would hold them twice
        while received.tell() <= limit and (piece := response.read1(64 * 1024)):
            received.write(piece)
        body = received.getvalue()
        if len(body) > limit:
            raise too_large
        if response.length:
            raise http.client.IncompleteRead(b"")
        if body and response.headers.get("Content-Encoding", "identity").lower() != "identity":
            unpacker = zlib.decompressobj(32 + zlib.MAX_WBITS)  # gzip or deflate, by its header
            body = unpacker.decompress(body, limit + 1)
            if len(body) > limit:
                raise too_large
            if not unpacker.eof:
                raise http.client.IncompleteRead(b"")
        return body


class _PlainConnection(http.client.HTTPConnection):
    exchange: _Exchange

    def connect(self) -> None:
        super().connect()
        self.exchange.keep(self.sock)


class _TlsConnection(http.client.HTTPSConnection, _PlainConnection):
    """In this order the socket is kept before the handshake, which can stall too."""


def _cause(error: Exception) -> str:
    match error:
        case urllib.error.URLError(reason=Exception() as reason):
            return _cause(reason)
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted ({error.verify_message.rstrip('.')})"
        case ssl.SSLError():
            return "no TLS connection could be made"
        case socket.gaierror():
            return "its name was not found; the computer may be offline"
        case TimeoutError():
            return "it does not answer"
        case http.client.IncompleteRead() | http.client.RemoteDisconnected():
            return "the reply was cut short"
        case OSError(strerror=str(text)):
            return text.lower()
        case zlib.error():
            return "the reply's compression cannot be read"
        case http.client.InvalidURL() | ValueError() | LookupError():
            return "the address is not valid"
    return "the reply is not HTTP"


def _instant(text: str) -> float | None:
    try:
        stamp = parsedate_to_datetime(text)
        return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
