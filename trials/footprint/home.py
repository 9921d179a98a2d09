"""A home with every feature in use, each against a stand-in on loopback."""

import contextlib
import json
import random
import threading
import urllib.request
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.config.sections import Battery
from controller.prices.series import PriceSeries
from controller.service.store import seed_history
from controller.service.web.routes import DOCUMENTS
from hw.clock import Clock
from hw.sim.broker import LOOPBACK, Mosquitto, free_port
from hw.sim.car import Drive, SimulatedCar
from hw.sim.home_assistant import HomeAssistantReporter
from hw.sim.ocpp import OcppEmulator
from trials.footprint.internet import Internet, online, sunshine
from trials.harness.operator import PREFIX, Operator
from trials.harness.process import Running, running, write_config
from trials.harness.synthetic import past_history

BATTERY = Battery(capacity_kwh=60, charge_kw=11)
ROOF_KWP = 10
CLOUD_S = 600  # the sky changes this often
SHORTEST_METER_WAIT_S = 0.02  # real time, however fast the clock runs


@dataclass
class Home:
    folder: Path
    car: SimulatedCar
    operator: Operator
    internet: Internet
    sections: dict[str, dict[str, Any]]

    @contextlib.contextmanager
    def started(self, model: str = "outing", **environment: str) -> Iterator[Running]:
        """With a new wallbox, which charges until it is told otherwise."""
        with OcppEmulator(self.car) as wallbox:
            charger = wallbox.config["charger"] | {"min_on_s": 0}
            path = write_config(
                self.folder, **self.sections, charger=charger, driver={"model": model}
            )
            environment["SSL_CERT_FILE"] = str(self.internet.authorities)
            with running(path, environment) as controller:
                yield controller

    def browse(self) -> None:
        """Asks for all that the page does, with a quote."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page = f"http://{LOOPBACK}:{self.sections['web']['port']}"
        quote = {
            "id": uuid.uuid4().hex,
            "type": "quote",
            "command": {"type": "ready_by", "soc": 90, "time": "07:00"},
        }
        headers = {"Content-Type": "application/json"}
        post = urllib.request.Request(f"{page}/api/command", json.dumps(quote).encode(), headers)
        gets = [urllib.request.Request(page + path) for path in ("/", *DOCUMENTS)]
        for request in (*gets, post):
            with direct.open(request, timeout=60) as reply:
                reply.read()


@contextlib.contextmanager
def home_in(
    folder: Path,
    clock: Clock,
    prices: PriceSeries,
    drives: Sequence[Drive] = (),
    soc: float = 80,
    sunny: bool = False,
) -> Iterator[Home]:
    """The car has a year of history."""
    car = SimulatedCar(BATTERY.rating, clock, soc=soc, drives=drives)
    seed_history(folder / "state", past_history(clock.now(), 365))
    with (
        Mosquitto() as broker,
        Operator(broker.settings) as operator,
        HomeAssistantReporter(car) as home_assistant,
        online(clock, prices, folder) as internet,
        _metering(car, operator, ROOF_KWP * sunny),
    ):
        url = internet.url
        sections = {name: home_assistant.config[name] for name in ("vehicle", "home_assistant")} | {
            "battery": BATTERY.model_dump(exclude_unset=True),
            "mqtt": broker.settings.model_dump(exclude_unset=True) | {"share_flexibility": True},
            "web": {"port": free_port()},
            "prices": {"source": "energy-charts", "area": "DK1", "url": url},
            "tariff": {"fee_per_kwh": 0.2},
            "notify": {
                "url": f"{url}/notify",
                "heartbeat_url": f"{url}/heartbeat",
                "evening_question": True,
            },
            "calendar": {"url": f"{url}/calendar"},
            "house": {"max_import_kw": 17},
            "solar": {"kwp": ROOF_KWP, "position": [55.7, 12.6], "url": url},
        }
        yield Home(folder, car, operator, internet, sections)


@contextlib.contextmanager
def _metering(car: SimulatedCar, operator: Operator, kwp: float) -> Iterator[None]:
    """The house's meter reports each second, and never the same figure twice."""
    stopping, chance, clock = threading.Event(), random.Random(0), car.clock

    def report() -> None:
        while not stopping.wait(max(1 / clock.speed, SHORTEST_METER_WAIT_S)):
            sky = random.Random(clock.now() // CLOUD_S).uniform(0.6, 1)
            solar_kw = kwp * sunshine(clock.now()) * sky
            car_kw = car.power_kw if car.at_home else 0
            grid_kw = chance.uniform(0.3, 0.9) + car_kw - solar_kw
            reading = {"grid_kw": round(grid_kw, 3), "solar_kw": round(solar_kw, 3)}
            operator.link.publish(f"{PREFIX}/house", json.dumps(reading))

    thread = threading.Thread(target=report)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
