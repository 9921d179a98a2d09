"""One server on loopback that plays Energy-Charts, with synthetic prices, and ntfy."""

import json
import time
from datetime import date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

from controller.time import DAY_S, HOUR_S, QUARTER_S
from hw.sim.broker import LOOPBACK

ZONE = "Europe/Amsterdam"
CHEAP, EXPENSIVE = 20, 400  # EUR/MWh


class Pushed(NamedTuple):
    topic: str
    title: str
    text: str


class StandIns(ThreadingHTTPServer):
    """The cheap hours start two hours from now, so that a plan has to wait for them."""

    def __init__(self) -> None:
        super().__init__((LOOPBACK, 0), StandInHandler)
        self.url = f"http://{LOOPBACK}:{self.server_port}"
        self.cheap_from = time.time() // HOUR_S * HOUR_S + 2 * HOUR_S
        self.pushed: list[Pushed] = []

    def is_cheap(self, instant: float) -> bool:
        return (instant - self.cheap_from) % DAY_S < 5 * HOUR_S


class StandInHandler(BaseHTTPRequestHandler):
    server: StandIns

    def do_GET(self) -> None:
        query = dict(parse_qsl(urlsplit(self.path).query))
        if urlsplit(self.path).path != "/price" or query.get("bzn") != "NL":
            return self.send_error(400)
        days = date.fromisoformat(query["start"]), date.fromisoformat(query["end"]) + timedelta(1)
        first, end = (
            int(datetime(*d.timetuple()[:3], tzinfo=ZoneInfo(ZONE)).timestamp()) for d in days
        )
        starts = list(range(first, end, QUARTER_S))
        prices = [CHEAP if self.server.is_cheap(start) else EXPENSIVE for start in starts]
        return self._reply({"unix_seconds": starts, "price": prices, "unit": "EUR / MWh"})

    def do_POST(self) -> None:
        text = self.rfile.read(int(self.headers["Content-Length"])).decode()
        self.server.pushed.append(Pushed(self.path[1:], self.headers["Title"], text))
        self._reply({"event": "message"})

    def log_message(self, format: str, *args: object) -> None:
        pass

    def _reply(self, document: object) -> None:
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body := json.dumps(document).encode())))
        self.end_headers()
        self.wfile.write(body)
