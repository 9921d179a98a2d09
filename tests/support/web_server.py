"""A scriptable HTTP server on loopback, which can also be out of reach."""

import contextlib
import json
import socket
import threading
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest


@dataclass
class Received:
    method: str
    target: str
    headers: Message
    body: bytes
    time: float | None

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.target).query))


def as_json(document, status=200, **headers):
    return status, {"Content-Type": "application/json"} | headers, json.dumps(document).encode()


def as_html(text, status=200):
    page = f"<!DOCTYPE html>\n<html><head><title>Error</title></head><body>{text}</body></html>"
    return status, {"Content-Type": "text/html"}, page.encode()


class WebServer:
    """An answer is (status, headers, body), or a function that writes to the socket itself.

    `instead` is an answer to give in place of `answer(received)`.
    """

    def __init__(self, clock=None, tls=None):
        self.clock, self._tls = clock, tls
        self.received, self.instead = [], None
        self.port, self._server = 0, None
        self.go_online()

    def answer(self, received):
        return 200, {}, b"OK"

    @property
    def url(self):
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"

    def go_online(self):
        if self._server is None and self.port:
            self._placeholder.close()
        self._server = server = ThreadingHTTPServer(("127.0.0.1", self.port), _handler(self))
        server.handle_error = lambda *_: None  # a client that hangs up is part of the tests
        if self._tls:
            server.socket = self._tls.wrap_socket(server.socket, server_side=True)
        self.port = server.server_port
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    def go_offline(self):
        """Connections are refused, and the port stays ours."""
        self.close()
        self._placeholder = socket.socket()
        self._placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._placeholder.bind(("127.0.0.1", self.port))

    def close(self):
        if self._server is None:
            self._placeholder.close()
            return
        self._server.shutdown()
        self._server.server_close()
        self._server = None


def _handler(site):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            now = site.clock and site.clock.now()
            received = Received(self.command, self.path, self.headers, body, now)
            site.received.append(received)
            answer = site.instead or site.answer(received)
            if callable(answer):
                answer(self.connection)
                return
            status, headers, body = answer
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def date_time_string(self, timestamp=None):
            return super().date_time_string(site.clock and site.clock.now())

        def log_message(self, *_):
            pass

    return Handler


@pytest.fixture
def serve():
    """Starts a stand-in of the given class, and closes it after the test."""
    with contextlib.ExitStack() as stack:
        yield lambda kind, *args, **options: stack.enter_context(
            contextlib.closing(kind(*args, **options))
        )
