"""Decides when to download the weather forecast, and keeps the last one across a restart."""

import logging
import math
import random
from collections.abc import Callable
from pathlib import Path

from controller.config import Config
from controller.config.sections import Solar
from controller.control.events import Event, SetAlert, WeatherArrived
from controller.control.status.view import View
from controller.service.downloads.weather_source import (
    WeatherError,
    download_forecast,
    forecast_url,
)
from controller.service.workers import Worker
from controller.time import DAY_S, HOUR_S, MINUTE_S
from hw.device_memory import DeviceMemory
from hw.text import finite

log = logging.getLogger(__name__)

EVERY_S = 5 * HOUR_S
OFFLINE_RETRY_S = 2 * MINUTE_S  # such an attempt does not reach the server
FIRST_RETRY_S, LONGEST_RETRY_S = 5 * MINUTE_S, 2 * HOUR_S
JITTER = 0.25
ALERT_AFTER_S = 2 * DAY_S
GRACE_S = 15 * MINUTE_S  # for a car that has just come home to join the network


class WeatherDownloads:
    """`show` is called on the loop's thread. All the rest runs on the worker's."""

    def __init__(self, config: Config, post: Callable[[Event], None], worker: Worker) -> None:
        assert config.solar
        self._solar, self._post, self._worker = config.solar, post, worker
        self._memory = DeviceMemory(config.state_dir, "weather")
        self._roof = _roof_of(self._solar)
        self._forecast_time: float | None = None  # or, with none yet, of the first attempt
        self._has_forecast = False
        self._every_s = _jittered(EVERY_S)
        self._retry_at, self._retry_s = -math.inf, FIRST_RETRY_S
        self._failure: str | None = None
        self._matters_since = math.inf
        self._alert: str | None = None

    def show(self, view: View) -> None:
        if not self._worker.backlog and "clock" not in view.alerts:
            self._worker.submit(lambda: self._look(view))

    def _look(self, view: View) -> None:
        if self._forecast_time is None:
            self._forecast_time = self._recall(view.wall)
        age_s = view.wall - self._forecast_time
        is_fresh = self._has_forecast and 0 <= age_s < self._every_s
        if not is_fresh and view.mono >= self._retry_at:
            self._download(view)
        self._set_alert(view, view.wall - self._forecast_time)

    def _recall(self, wall: float) -> float:
        time, forecast = _saved(self._memory, self._roof)
        if not 0 < time <= wall:
            self._memory.set("forecast", [self._roof, wall, {}])
            return wall
        if forecast:
            self._has_forecast = True
            self._post(WeatherArrived(forecast))
        return time

    def _download(self, view: View) -> None:
        self._retry_at = view.mono + LONGEST_RETRY_S  # stands if our own code fails below
        try:
            forecast = download_forecast(self._solar, view.wall)
        except WeatherError as error:
            if str(error) != self._failure:
                log.info("the weather forecast was not downloaded: %s", error)
            self._failure, wait_s = str(error), OFFLINE_RETRY_S
            if error.connected:
                wait_s, self._retry_s = self._retry_s, min(2 * self._retry_s, LONGEST_RETRY_S)
            self._retry_at = view.mono + _jittered(max(wait_s, error.retry_after_s))
            return
        self._post(WeatherArrived(forecast))
        self._forecast_time, self._has_forecast, self._failure = view.wall, True, None
        self._retry_at, self._retry_s = view.mono + FIRST_RETRY_S, FIRST_RETRY_S
        self._every_s = _jittered(EVERY_S)
        saved = {f"{start:.0f}": kw for start, kw in forecast.items()}
        self._memory.set("forecast", [self._roof, view.wall, saved])

    def _set_alert(self, view: View, age_s: float) -> None:
        matters = self._failure and age_s >= ALERT_AFTER_S and view.car.at_our_charger is not False
        self._matters_since = min(self._matters_since, view.mono) if matters else math.inf
        text = None
        if view.mono - self._matters_since >= GRACE_S or (self._alert and self._failure):
            text = (
                f"There has been no weather forecast for over two days: {self._failure}. "
                "Where the last one ends, the sun is estimated from the meter's history."
            )
        if text != self._alert:
            self._alert = text
            self._post(SetAlert("weather", text))


def saved_forecast(state_dir: Path, solar: Solar) -> dict[float, float]:
    return _saved(DeviceMemory(state_dir, "weather", read_only=True), _roof_of(solar))[1]


def _roof_of(solar: Solar) -> str:
    return f"{forecast_url(solar)} {solar.kwp}"


def _saved(memory: DeviceMemory, roof: str) -> tuple[float, dict[float, float]]:
    """When it was downloaded, and the forecast. The time is 0 if there is none for this roof."""
    match memory.get("forecast"):
        case [str(its_roof), float() | int() as time, dict(saved)] if its_roof == roof:
            pairs = ((finite(start), finite(kw)) for start, kw in saved.items())
            return time, {start: kw for start, kw in pairs if start and kw is not None}
    return 0.0, {}


def _jittered(seconds: float) -> float:
    return seconds * random.uniform(1, 1 + JITTER)
