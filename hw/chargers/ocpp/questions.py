"""Asks the wallbox for what it has not said by itself. Nothing here changes it."""

import math
from collections.abc import Callable

from hw.chargers.ocpp.calls import QUESTION_S, OcppCalls, OcppRequest
from hw.chargers.ocpp.charge_point import CONNECTOR, ChargePoint
from hw.clock import Clock
from hw.links.pacing import patience_s

STATUS_EVERY_S = 300  # in case a notification was lost
UNKNOWN_STATUS_EVERY_S = 30
SAMPLE_EVERY_S = 25
QUIET_S = 90  # more than a heartbeat
DEAD_S = 150


class BoxQuestions:
    def __init__(self, box: ChargePoint, calls: OcppCalls, clock: Clock) -> None:
        self._box, self._calls, self._clock = box, calls, clock
        self._asked: dict[str, tuple[int, float]] = {}  # the epoch and the time

    @property
    def link_is_dead(self) -> bool:
        return self._calls.missed >= 2 and self._older(self._box.heard_at, DEAD_S)

    def status(self) -> OcppRequest | None:
        box = self._box
        asked_at = self._asked_at("StatusNotification")
        known = box.status and not box.just_stopped
        if box.status_reports and asked_at == -math.inf:
            self._asked["StatusNotification"] = box.epoch, self._clock.monotonic()
        elif self._older(asked_at, STATUS_EVERY_S if known else UNKNOWN_STATUS_EVERY_S):
            reports = box.status_reports
            return self._trigger("StatusNotification", lambda: box.status_reports > reports)
        return None

    def meter(self) -> OcppRequest | None:
        """The first sample also tells the running transaction's id, and the box's time."""
        box, asked_at = self._box, self._asked_at("MeterValues")
        sampled_at = box.sample.at if box.sample else -math.inf
        first = asked_at == -math.inf and box.plugged is not False
        overdue = box.is_drawing and self._older(max(asked_at, sampled_at), SAMPLE_EVERY_S)
        if not (first or overdue):
            return None
        reports = box.meter_reports
        return self._trigger("MeterValues", lambda: box.meter_reports > reports)

    def sign_of_life(self) -> OcppRequest | None:
        """Any answer will do, an error too."""
        if not self._older(self._box.heard_at, QUIET_S) or self.link_is_dead:
            return None
        if self._calls.works("TriggerMessage"):
            request = {"requestedMessage": "Heartbeat"}
            return OcppRequest("TriggerMessage", request, timeout_s=QUESTION_S)
        return OcppRequest("GetConfiguration", {"key": ["HeartbeatInterval"]})

    def _trigger(self, message: str, effect: Callable[[], bool]) -> OcppRequest | None:
        if not self._calls.works("TriggerMessage"):
            return None
        self._asked[message] = self._box.epoch, self._clock.monotonic()
        request = {"requestedMessage": message, "connectorId": CONNECTOR}
        return OcppRequest("TriggerMessage", request, timeout_s=QUESTION_S, effect=effect)

    def _asked_at(self, message: str) -> float:
        epoch, at = self._asked.get(message, (None, 0.0))
        return at if epoch == self._box.epoch else -math.inf

    def _older(self, time: float, seconds: float) -> bool:
        return self._clock.monotonic() - time >= patience_s(seconds, self._clock)
