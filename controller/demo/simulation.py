"""Runs the daemon over a real broker, and a second car (the twin) that charges on arrival."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.config import Config
from controller.config.sections import Mqtt, Web
from controller.control.reasons import Reason
from controller.demo.price_publisher import PricePublisher, price_message
from controller.prices.series import PriceSeries
from controller.service.daemon import Daemon
from controller.service.devices import Devices
from controller.time import DAY_S, MINUTE_S
from hw.backends import charger_capabilities
from hw.clock import ManualClock
from hw.devices import DeviceError
from hw.links.mqtt import MqttLink
from hw.sim.broker import LOOPBACK, EmbeddedBroker
from hw.sim.car import Drive, SimulatedCar
from hw.sim.direct import SimulatedCharger, SimulatedVehicle

START_SOC = 60
BROKER_TIMEOUT_S = 30


@dataclass(frozen=True, slots=True)
class Minute:
    time: float
    price_per_kwh: float
    soc: float
    driving: bool
    plugged: bool
    kwh: float
    twin_kwh: float
    reason: Reason


@dataclass
class Bill:
    car: SimulatedCar
    paid: float = 0.0
    meter: tuple[float, float] = (0.0, 0.0)

    def read(self, import_price: float, export_price: float) -> float:
        """Pay for what has flowed since the last reading, and return its kWh."""
        meter = self.car.imported_kwh, self.car.exported_kwh
        bought, sold = meter[0] - self.meter[0], meter[1] - self.meter[1]
        self.meter = meter
        self.paid += bought * import_price - sold * export_price
        return bought - sold

    def cost(self, mean_price: float) -> float:
        """Includes restoring the starting state of charge, so that postponing is not a saving."""
        rating = self.car.rating
        owed_kwh = (START_SOC - self.car.soc) / 100 * rating.capacity_kwh / rating.charge_efficiency
        return self.paid + owed_kwh * mean_price


class Simulation:
    def __init__(
        self, config: Config, prices: PriceSeries, drives: list[Drive], start: float, days: int
    ) -> None:
        self._config, self._publisher = config, PricePublisher(prices, config)
        self._clock = ManualClock(start)
        # The clock moves in whole minutes, so round drives to them, or arrivals would be seen late.
        drives = [
            replace(d, start=_whole_minute(d.start), end=_whole_minute(d.end)) for d in drives
        ]
        self.bill, self.twin_bill = (
            Bill(SimulatedCar(config.battery.rating, self._clock, START_SOC, drives)) for _ in "ab"
        )
        edges = np.arange(start, start + days * DAY_S + 1, MINUTE_S)
        market = prices.mean_over(edges)
        market = np.where(np.isnan(market), np.nanmean(market), market)
        self._import, self._export = config.tariff.apply(edges, market, config.zone)
        self._minutes = 0

    @property
    def mean_price(self) -> float:
        return float(self._import[: max(self._minutes, 1)].mean())

    @contextlib.contextmanager
    def running(self) -> Iterator[Daemon]:
        with EmbeddedBroker() as broker, tempfile.TemporaryDirectory() as state_dir:
            mqtt = Mqtt(host=LOOPBACK, port=broker.port, home_assistant=False)
            own = {
                "mqtt": mqtt,
                "state_dir": Path(state_dir),
                "web": Web(port=0),
                "trust_clock": True,
            }
            config, car = self._config.model_copy(update=own), self.bill.car
            capabilities = charger_capabilities(config.charger, config.battery.rating)
            devices = Devices(SimulatedVehicle(car), SimulatedCharger(car, capabilities))
            self._topic = f"{mqtt.prefix}/prices"
            self._link = MqttLink(mqtt, [], lambda message: None)
            self._link.start()
            self._daemon = Daemon(config, self._clock, devices, threaded=False)
            with contextlib.closing(self._link), self._daemon:
                yield self._daemon

    def minutes(self) -> Iterator[Minute]:
        car, twin = self.bill.car, self.twin_bill.car
        for prices in zip(self._import.tolist(), self._export.tolist(), strict=True):
            now = self._clock.now()
            if published := self._publisher.news(now):
                self._deliver(published)
            self._daemon.step()
            battery = self._config.battery
            twin.offer(battery.charge_kw if twin.soc < battery.max_soc else 0)
            state = car.soc, car.driving, car.plugged
            self._clock.advance(MINUTE_S)
            self._minutes += 1
            kwh, twin_kwh = self.bill.read(*prices), self.twin_bill.read(*prices)
            yield Minute(now, prices[0], *state, kwh, twin_kwh, self._daemon.view.reason)

    def _deliver(self, published: PriceSeries) -> None:
        """Simulated time stands still until the prices have come through the broker."""
        daemon, sent = self._daemon, False
        deadline = time.monotonic() + BROKER_TIMEOUT_S
        while not len(daemon.view.prices.between(published.end[-1] - 1, published.end[-1])):
            if time.monotonic() > deadline:
                raise DeviceError("the demo's prices did not come through its broker")
            if not sent and daemon.gateway and daemon.gateway.link.connected:
                message = price_message(published, self._config.currency)
                sent = self._link.publish(self._topic, message, qos=1)
            time.sleep(0.002)
            daemon.step()


def _whole_minute(instant: float) -> float:
    return instant // MINUTE_S * MINUTE_S
