"""Requests a URL every few minutes, so that an outside service notices when the requests stop."""

import logging
import math

from controller.control.status.view import View
from controller.service.http_client import RequestError, origin_of, request
from controller.service.workers import Worker
from controller.time import MINUTE_S

log = logging.getLogger(__name__)

EVERY_S = 5 * MINUTE_S
RETRY_S = MINUTE_S


class Heartbeat:
    """It has no timer of its own: the loop calls `show`, so a hung loop stops it too."""

    def __init__(self, url: str, worker: Worker) -> None:
        self._url, self._worker = url, worker
        self._next_at = -math.inf
        self._failure: str | None = None

    def show(self, view: View) -> None:
        if view.mono >= self._next_at and not self._worker.backlog:
            self._next_at = view.mono + EVERY_S
            self._worker.submit(lambda: self._beat(view.mono, view.wall))

    def _beat(self, mono: float, wall: float) -> None:
        try:
            reply = request(self._url, secret=True)
            failure = None if reply.ok else f"it answered {reply.status_text}"
            self._next_at = max(self._next_at, mono + reply.retry_after_s(wall))
        except RequestError as error:
            failure, self._next_at = str(error), mono + RETRY_S
        if failure and failure != self._failure:
            log.warning("the heartbeat did not reach %s: %s", origin_of(self._url), failure)
        self._failure = failure
