"""Sends the notifications that are due, within the service's limits, and retries failures."""

import logging
import math
import threading
from collections.abc import Callable

from controller.config import Config
from controller.control.events import Event, SetAlert
from controller.control.status.view import View
from controller.service.notifications.delivery import DeliveryError, deliver, destination
from controller.service.notifications.episodes import DueNotification, Episodes
from controller.service.notifications.wording import NOT_SENT
from controller.service.workers import Worker
from controller.time import DAY_S, MINUTE_S
from hw.clock import Clock
from hw.device_memory import DeviceMemory

log = logging.getLogger(__name__)

FIRST_RETRY_S = 20
LONGEST_RETRY_S = 2 * MINUTE_S
# ntfy.sh takes 250 a day from one address: these, and up to 144 whose replies were lost.
MOST_A_DAY = {"low": 50, "default": 80, "urgent": 100}
LONGEST_REPEAT_S = 10 * MINUTE_S


class Notifier:
    """`show` is called on the loop's thread, and the sending is done on the worker's."""

    def __init__(
        self, config: Config, clock: Clock, post: Callable[[Event], None], worker: Worker
    ) -> None:
        self._config, self._clock, self._post, self._worker = config, clock, post, worker
        self._destination = destination(config.notify.url or "")
        self._memory = DeviceMemory(config.state_dir, "notifications")
        self._episodes = Episodes(self._memory.get("sent"), clock.monotonic())
        self._lock = threading.Lock()  # of the episodes
        self._sent_at: list[float] = []
        self._retry_at, self._retry_s = -math.inf, FIRST_RETRY_S
        self._failure: str | None = None

    def show(self, view: View) -> None:
        # A computer in the car is out of reach of a broker at home whenever the car is out.
        normal = ("broker",) if view.car.at_our_charger is False else ()
        alerts = {code: text for code, text in view.alerts.items() if code not in NOT_SENT + normal}
        with self._lock:
            self._episodes.observe(alerts, view.mono, view.wall)
        if not self._worker.backlog:
            self._worker.submit(self._send_all)

    def _send_all(self) -> None:
        while (due := self._next()) and self._send(due):
            with self._lock:
                self._episodes.note_sent(due)
            self._save()
        self._save()

    def _next(self) -> DueNotification | None:
        mono = self._clock.monotonic()
        with self._lock:
            due = self._episodes.next_due()
        if due is None or mono < self._retry_at:
            return None
        self._sent_at = [time for time in self._sent_at if mono - time < DAY_S]
        return due if len(self._sent_at) < MOST_A_DAY[due.notification.priority] else None

    def _send(self, due: DueNotification) -> bool:
        try:
            deliver(due.notification, self._config, self._clock.now())
        except DeliveryError as error:
            self._fail(error)
            return False
        log.info("notified %s: %s", self._destination, due.notification.title)
        self._sent_at.append(self._clock.monotonic())
        if self._failure:
            self._post(SetAlert("notify", None))
        self._failure, self._retry_s = None, FIRST_RETRY_S
        return True

    def _fail(self, error: DeliveryError) -> None:
        wait_s = min(self._retry_s, LONGEST_REPEAT_S if error.may_have_arrived else LONGEST_RETRY_S)
        self._retry_at = self._clock.monotonic() + max(wait_s, error.retry_after_s)
        self._retry_s = 2 * wait_s
        text = f"A notification did not reach {self._destination}: {error}."
        if text != self._failure and error.needs_fix:
            self._post(SetAlert("notify", text))
        elif text != self._failure:
            log.warning("%s", text)
        self._failure = text

    def _save(self) -> None:
        with self._lock:
            sent = self._episodes.to_save()
        if sent or self._memory.get("sent"):
            self._memory.set("sent", sent)
