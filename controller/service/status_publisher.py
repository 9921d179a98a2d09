"""Tells the log, the broker and other listeners what has changed."""

import logging
from collections.abc import Callable

from controller.control.events import Event, SetAlert
from controller.control.reasons import Reason
from controller.control.status.summary import reason_of
from controller.control.status.view import View
from controller.service.mqtt.gateway import Gateway

log = logging.getLogger(__name__)

TRANSIENT = (Reason.STARTING, Reason.PLANNING)
REPEAT_S = 30
LOGGED_AGAIN_S = 600  # for an alert whose text keeps changing


class StatusPublisher:
    def __init__(self, gateway: Gateway | None) -> None:
        self.listeners: list[Callable[[View], None]] = [gateway.show] if gateway else []
        self._gateway = gateway
        self._essentials: tuple[object, ...] = ()
        self._announced = 0.0
        self._decision: tuple[float, Reason] | None = None
        self._posted: dict[str, str | None] = {}
        self._logged: dict[str, tuple[str, float]] = {}
        self._broken: set[Callable[[View], None]] = set()

    def announce(self, view: View, post: Callable[[Event], None]) -> None:
        gateway, car = self._gateway, view.car
        if gateway:
            gateway.reports.send(view)
            gateway.presence.poll()
            if self._post_changes(gateway.presence.alerts(), post):
                return  # the view is out of date, and the next one follows at once

        power_kw = None if view.follows_meter else car.power_kw and round(car.power_kw)
        essentials = (
            car._replace(soc=car.soc and round(car.soc, 1), power_kw=power_kw, odometer_km=None),
            (_decision(view), view.alerts),
            (view.plan, view.constraints.commands, view.config, gateway and gateway.refreshes),
        )
        if essentials == self._essentials and view.mono - self._announced < REPEAT_S:
            return
        self._essentials, self._announced = essentials, view.mono
        self._log(view)
        if view.reason is not Reason.STARTING:
            for listener in self.listeners:
                self._tell(listener, view)

    def _post_changes(self, alerts: dict[str, str | None], post: Callable[[Event], None]) -> bool:
        changed = [code for code, text in alerts.items() if text != self._posted.get(code)]
        for code in changed:
            post(SetAlert(code, alerts[code]))
        self._posted = alerts
        return bool(changed)

    def _tell(self, listener: Callable[[View], None], view: View) -> None:
        try:
            listener(view)
        except Exception:
            if listener not in self._broken:
                self._broken.add(listener)
                log.exception("publishing the status failed")

    def _log(self, view: View) -> None:
        if _decision(view) != self._decision and view.reason not in TRANSIENT:
            self._decision = _decision(view)
            log.info("%g kW: %s", view.set_kw, reason_of(view))
        for code, text in view.alerts.items():
            logged, when = self._logged.get(code, ("", -LOGGED_AGAIN_S))
            if not logged or (text != logged and view.mono - when >= LOGGED_AGAIN_S):
                self._logged[code] = text, view.mono
                log.warning("%s", text)
        for code in self._logged.keys() - view.alerts.keys():
            del self._logged[code]
            log.info("the %s alert is over", code)


def _decision(view: View) -> tuple[float, Reason]:
    """While the setpoint follows the house's meter, only its direction is news."""
    kw = view.set_kw
    return (kw > 0) - (kw < 0) if view.follows_meter else kw, view.reason
