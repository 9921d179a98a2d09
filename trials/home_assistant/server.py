"""A real Home Assistant on loopback, set up and operated through its REST API."""

import json
import subprocess
import time
import urllib.parse
import urllib.request
from pathlib import Path
from typing import Any, Self

from hw.sim.broker import LOOPBACK, free_port
from trials.harness.process import wait_for

START_S = 600
PRICES = "sensor.synthetic_prices"
PRICE_NOW = "input_number.price_now"

# The price sensor has the attributes of the nordpool sensor.
CONFIGURATION = """
homeassistant: {time_zone: Europe/Copenhagen, latitude: 55, longitude: 12, currency: EUR}
http: {server_host: 127.0.0.1, server_port: PORT}
api:
websocket_api:
auth:
config:
onboarding:
input_number:
  price_now: {min: -1, max: 5, step: 0.01}
template:
  - sensor:
      - name: Synthetic prices
        unit_of_measurement: EUR/kWh
        state: "{{ states('input_number.price_now') }}"
        attributes:
          raw_today: >-
            {% set all = namespace(slots=[]) %}
            {% set first = now().replace(minute=0, second=0, microsecond=0) %}
            {% for n in range(36) %}
              {% set all.slots = all.slots + [{
                   'start': (first + timedelta(hours=n)).isoformat(),
                   'end': (first + timedelta(hours=n + 1)).isoformat(),
                   'value': states('input_number.price_now') | float(0) if n < 2 else 0.1}] %}
            {% endfor %}
            {{ all.slots }}
"""


class RealHomeAssistant:
    def __init__(self, python: Path, folder: Path) -> None:
        self.url = f"http://{LOOPBACK}:{(port := free_port())}"
        self.token = ""
        self.log = folder / "output"
        self._python, self._folder = python, folder
        self._http = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        folder.mkdir()
        (folder / "configuration.yaml").write_text(CONFIGURATION.replace("PORT", str(port)))

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()

    def start(self) -> None:
        launcher = Path(__file__).with_name("launcher.py")
        with self.log.open("ab") as log:
            command = [self._python, "-I", launcher, "-c", self._folder, "--skip-pip"]
            self._process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait()

    def wait_until_up(self) -> None:
        def answers() -> bool:
            time.sleep(0.5)
            if self._process.poll() is not None:
                raise RuntimeError(f"Home Assistant has ended: {self.log.read_text()[-2000:]}")
            try:
                if self.token:
                    return bool(self.request("/api/config")["state"] == "RUNNING")
                return bool(self.request("/api/onboarding"))
            except OSError:
                return False

        wait_for("Home Assistant", answers, START_S)

    def set_up(self, broker_port: int) -> None:
        """Creates the first user, whose token lasts half an hour, and joins the broker."""
        client = {"client_id": self.url + "/"}
        user = {"name": "trial", "username": "trial", "password": "trial", "language": "en"}
        code = self.request("/api/onboarding/users", client | user)["auth_code"]
        form = urllib.parse.urlencode(client | {"grant_type": "authorization_code", "code": code})
        self.token = self.request("/auth/token", form)["access_token"]
        self.wait_until_up()
        flows = "/api/config/config_entries/flow"
        flow = self.request(flows, {"handler": "mqtt"})["flow_id"]
        self.request(f"{flows}/{flow}", {"broker": LOOPBACK, "port": broker_port})

    def states(self) -> dict[str, str]:
        time.sleep(0.2)  # callers poll
        return {entity["entity_id"]: entity["state"] for entity in self.request("/api/states")}

    def act(self, entity: str, service: str, **data: object) -> None:
        domain = entity.partition(".")[0]
        self.request(f"/api/services/{domain}/{service}", {"entity_id": entity, **data})

    def request(self, path: str, body: dict[str, Any] | str | None = None) -> Any:
        text = json.dumps(body) if isinstance(body, dict) else body
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        request = urllib.request.Request(self.url + path, text.encode() if text else None, headers)
        with self._http.open(request, timeout=120) as response:
            return json.load(response)
