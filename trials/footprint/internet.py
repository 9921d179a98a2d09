"""One HTTPS server on loopback that plays every outside service, with synthetic data."""

import contextlib
import json
import math
import ssl
import subprocess
import threading
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from controller.prices.series import PriceSeries
from controller.time import DAY_S, HOUR_S, QUARTER_S
from hw.clock import Clock
from hw.sim.broker import LOOPBACK
from trials.harness.synthetic import ZONE

CALENDAR_EVENTS = 3000  # a family's, of some years
CERTIFICATE = (
    "openssl req -x509 -newkey ed25519 -nodes -subj /CN=trial -keyout key -out cert "
    f"-addext subjectAltName=IP:{LOOPBACK} -addext keyUsage=digitalSignature,keyCertSign"
)


def sunshine(instant: float) -> float:
    """The share of its peak power that the roof gives under a clear sky."""
    return max(math.cos(2 * math.pi * (instant % DAY_S / DAY_S - 11 / 24)) - 0.2, 0)


class Internet(ThreadingHTTPServer):
    def __init__(self, clock: Clock, prices: PriceSeries, folder: Path) -> None:
        super().__init__((LOOPBACK, 0), InternetHandler)
        self.clock, self.prices = clock, prices
        self.url = f"https://{LOOPBACK}:{self.server_port}"
        self.asked: Counter[str] = Counter()
        self.calendar = _calendar(clock.now())
        subprocess.run(CERTIFICATE.split(), cwd=folder, check=True, capture_output=True)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(folder / "cert", folder / "key")
        self.socket = context.wrap_socket(self.socket, server_side=True)
        # With the system's authorities too, as loading them takes memory.
        system = ssl.get_default_verify_paths().cafile
        self.authorities = folder / "authorities"
        self.authorities.write_text(
            (Path(system).read_text() if system else "") + (folder / "cert").read_text()
        )

    def handle_error(self, *_: object) -> None:
        """The controller is killed at any moment."""

    def answer(self, path: str, query: dict[str, str]) -> object:
        self.asked[path] += 1
        match path:
            case "/price":
                return self._energy_charts(query)
            case "/v1/forecast":
                return self._open_meteo()
            case "/calendar":
                return self.calendar
        return {}

    def _energy_charts(self, query: dict[str, str]) -> object:
        first, last = (
            datetime.fromisoformat(query[key]).replace(tzinfo=ZONE).timestamp()
            for key in ("start", "end")
        )
        series = self.prices.between(first, last + DAY_S)
        per_mwh = (1000 * series.per_kwh).round(2).tolist()
        return {"unix_seconds": series.start.tolist(), "price": per_mwh, "unit": "EUR / MWh"}

    def _open_meteo(self) -> object:
        midnight = int(self.clock.now() // DAY_S * DAY_S)
        times = range(midnight, midnight + 6 * DAY_S, QUARTER_S)
        series = {
            "time": [f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M}" for time in times],
            "global_tilted_irradiance_instant": [round(1000 * sunshine(time)) for time in times],
            "temperature_2m": [10] * len(times),
        }
        return {"utc_offset_seconds": 0, "minutely_15": series}


class InternetHandler(BaseHTTPRequestHandler):
    server: Internet

    def do_GET(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        target = urlsplit(self.path)
        answer = self.server.answer(target.path, dict(parse_qsl(target.query)))
        body = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, format: str, *args: object) -> None:
        pass


@contextlib.contextmanager
def online(clock: Clock, prices: PriceSeries, folder: Path) -> Iterator[Internet]:
    with Internet(clock, prices, folder) as internet:
        threading.Thread(target=internet.serve_forever, daemon=True).start()
        try:
            yield internet
        finally:
            internet.shutdown()


def _calendar(now: float) -> str:
    """Its last event is a journey in three days' time."""
    lines = ["BEGIN:VCALENDAR", "VERSION:2.0"]
    for number in range(CALENDAR_EVENTS):
        start = datetime.fromtimestamp(now + 3 * DAY_S - number * 12 * HOUR_S, UTC)
        title = "Appointment" if number % 100 else "Visit, 180 km"
        lines += ["BEGIN:VEVENT", f"UID:{number}", f"DTSTART:{start:%Y%m%dT%H%M%SZ}"]
        lines += [f"SUMMARY:{title}", f"DESCRIPTION:{'Synthetic notes. ' * 25}", "END:VEVENT"]
    return "\r\n".join([*lines, "END:VCALENDAR", ""])
