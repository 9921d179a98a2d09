"""Decides when to ask the price source, and when a failure is worth an alert."""

import logging
import math
import random
from collections.abc import Callable

from controller.config import Config
from controller.config.price_sources import SOURCES
from controller.control.events import Event, PricesArrived, SetAlert
from controller.control.status.view import View
from controller.prices.series import PriceSeries
from controller.service.clock_trust import EARLIEST
from controller.service.downloads.delivery_days import WantedDays, wanted_days
from controller.service.downloads.sources import DownloadError, SourceClient
from controller.service.workers import Worker
from controller.time import DAY_S, HOUR_S, MINUTE_S, spoken
from hw.clock import Clock
from hw.device_memory import DeviceMemory

log = logging.getLogger(__name__)

SPREAD_S = 10 * MINUTE_S  # after publication, since many cars may share a mobile network's address
OFFLINE_RETRY_S = MINUTE_S  # such an attempt does not reach the source
FIRST_RETRY_S = 2 * MINUTE_S  # Energi Data Service allows a request a minute
LONGEST_RETRY_S = 20 * MINUTE_S  # aWATTar allows 100 a day
JITTER = 0.25
CLOCK_STEP_S = 10 * MINUTE_S
RUNNING_OUT_S = 3 * HOUR_S  # so prices that are late raise an alert at about 21:00
GRACE_S = 5 * MINUTE_S  # for a car that has just come home to join the network
NOTHING = PriceSeries.of([])


class PriceDownloads:
    """`show` is called on the loop's thread. All the rest runs on the worker's."""

    def __init__(
        self, config: Config, clock: Clock, post: Callable[[Event], None], worker: Worker
    ) -> None:
        assert config.prices.source
        self._name, self._title = config.prices.source, SOURCES[config.prices.source].title
        self._clock, self._post, self._worker = clock, post, worker
        self._memory = DeviceMemory(config.state_dir, "price-source")
        self._delay_s = random.uniform(0, SPREAD_S)
        self._latest = NOTHING  # the view shows it only a moment later
        self._clock_offset: float | None = None
        self._asked_at = self._retry_at = self._barred_until = -math.inf
        self._retry_s = FIRST_RETRY_S
        self._failure: DownloadError | None = None
        self._matters_since = math.inf
        self._alert: str | None = None

    def show(self, view: View) -> None:
        self._view = view
        if not self._worker.backlog:
            self._worker.submit(self._look)

    def _look(self) -> None:
        view = self._view
        if view.wall < EARLIEST:
            return
        self._follow_clock(view)
        days = self._wanted(view)
        if days.missing and view.mono >= max(self._retry_at, self._barred_until):
            self._download(view, days)
        if not self._wanted(view).missing:
            self._failure, self._retry_s = None, FIRST_RETRY_S
        self._set_alert(self._view)

    def _wanted(self, view: View) -> WantedDays:
        """Prices from before the source was chosen do not count: they may include other taxes."""
        stored = view.prices if self._memory.get("source") == self._name else NOTHING
        return wanted_days(self._name, stored.merged(self._latest), view.wall, self._delay_s)

    def _follow_clock(self, view: View) -> None:
        offset = view.wall - view.mono
        if self._clock_offset is None:
            match self._memory.get("retry_after"):
                case [self._name, float(until)] if until - view.wall <= DAY_S:
                    self._barred_until = until - offset
        elif abs(offset - self._clock_offset) > CLOCK_STEP_S:
            # On the wrong clock it asked for the wrong days.
            self._retry_at = min(self._retry_at, self._asked_at + OFFLINE_RETRY_S)
            self._retry_s = FIRST_RETRY_S
        self._clock_offset = offset

    def _download(self, view: View, days: WantedDays) -> None:
        self._asked_at = self._clock.monotonic()
        self._retry_at = self._asked_at + LONGEST_RETRY_S  # stands if our own code fails below
        series, failure = NOTHING, DownloadError("it has not published them yet")
        try:
            for part in SourceClient(view.config, view.wall).download(days):
                series = series.merged(part)
        except DownloadError as error:
            failure = error.with_traceback(None)
            if str(error) != str(self._failure):
                log.info("prices were not downloaded from %s: %s", self._title, error)
        if len(series):
            self._take(series, view)
        # A refused token is not put right by driving out of range.
        if (
            failure.connected
            or failure.needs_fix
            or not (self._failure and self._failure.needs_fix)
        ):
            self._failure = failure
        self._back_off(failure, view)

    def _take(self, series: PriceSeries, view: View) -> None:
        # Not `live`: the days were chosen by our clock, so they are no evidence that it is right.
        self._post(PricesArrived(series))
        if not len(self._latest) or series.end[-1] > self._latest.end[-1]:
            end = spoken(float(series.end[-1]), view.wall, view.config.zone)
            log.info("%s has prices up to %s", self._title, end)
        self._latest = self._latest.between(view.wall, math.inf).merged(series)
        self._memory.set("source", self._name)

    def _back_off(self, failure: DownloadError, view: View) -> None:
        mono, wait_s = self._clock.monotonic(), OFFLINE_RETRY_S
        if failure.connected:
            wait_s, self._retry_s = self._retry_s, min(2 * self._retry_s, LONGEST_RETRY_S)
        self._retry_at = mono + wait_s * random.uniform(1, 1 + JITTER)
        if failure.retry_after_s:
            self._barred_until = mono + failure.retry_after_s + random.uniform(0, MINUTE_S)
            until = self._barred_until + view.wall - view.mono
            self._memory.set("retry_after", [self._name, until])

    def _set_alert(self, view: View) -> None:
        failure, text = self._failure, None
        running_out = not len(view.prices.between(view.wall + RUNNING_OUT_S, math.inf))
        plans = view.car.at_our_charger is not False and "clock" not in view.alerts
        matters = failure is not None and running_out and plans
        self._matters_since = min(self._matters_since, view.mono) if matters else math.inf
        grace_s = GRACE_S if len(view.prices) or len(self._latest) else 0
        if failure and (failure.needs_fix or view.mono - self._matters_since >= grace_s):
            text = f"Prices could not be downloaded from {self._title}: {failure}."
        # Any prices that arrive end the alert in the core, so it may have to be raised again.
        if text != self._alert or (text and "bad_prices" not in view.alerts):
            self._alert = text
            self._post(SetAlert("bad_prices", text))
