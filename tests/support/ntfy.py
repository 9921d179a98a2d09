"""A stand-in for an ntfy server, with the limits and errors that its manual gives."""

from email.header import decode_header, make_header
from typing import NamedTuple

from tests.support.web_server import WebServer, as_json

TOPIC = "synthetic-secret-topic"
PRIORITIES = {"min": 1, "low": 2, "default": 3, "high": 4, "max": 5, "urgent": 5}


class Published(NamedTuple):
    title: str
    text: str
    priority: int
    time: float | None


class Ntfy(WebServer):
    token = None

    def __init__(self, clock=None):
        super().__init__(clock)
        self.messages = []

    @property
    def topic_url(self):
        return f"{self.url}/{TOPIC}"

    @property
    def titles(self):
        return [message.title.partition(": ")[2] for message in self.messages]

    def answer(self, received):
        headers = received.headers
        if (received.method, received.path) != ("POST", f"/{TOPIC}"):
            return _error(404, 40401, "page not found")
        if self.token and headers["Authorization"] != f"Bearer {self.token}":
            return _error(403, 40301, "forbidden")
        title = str(make_header(decode_header(headers.get("Title", ""))))
        if len(received.body) > 4096 or len(title.encode()) > 1024:
            return _error(400, 40014, "invalid request")
        priority = PRIORITIES[headers.get("Priority", "default")]
        self.messages.append(Published(title, received.body.decode(), priority, received.time))
        return as_json({"id": "1", "event": "message", "topic": TOPIC})


def _error(status, code, text):
    return as_json({"code": code, "http": status, "error": text}, status)
