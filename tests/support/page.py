"""An HTTP client for the page, and a way to keep a lockstep rig answering it."""

import contextlib
import http.client
import json
import threading
from dataclasses import dataclass
from email.message import Message
from urllib.parse import urlsplit

TOKEN = "synthetic-token-0123456789"


@dataclass
class Reply:
    status: int
    headers: Message
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Client:
    def __init__(self, address, rig=None):
        self.address, self.rig = address, rig
        self.netloc = urlsplit(address).netloc

    def get(self, path, **headers):
        return self.send("GET", path, None, **headers)

    def command(self, document, **headers):
        headers = {"Content_Type": "application/json"} | headers
        body = document if isinstance(document, bytes) else json.dumps(document)
        with stepping(self.rig):
            return self.send("POST", "/api/command", body, **headers)

    def send(self, method, path, body, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        with contextlib.closing(http.client.HTTPConnection(self.netloc, timeout=60)) as link:
            link.request(method, path, body, headers)
            response = link.getresponse()
            return Reply(response.status, response.headers, response.read().decode())


@contextlib.contextmanager
def stepping(rig):
    """The daemon handles events on another thread, while its time stands still."""
    done = threading.Event()

    def step():
        while not done.wait(0.01):
            rig.step()

    thread = threading.Thread(target=step)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
