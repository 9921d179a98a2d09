"""Asks, on few evenings, whether tomorrow is a long day that the plan does not allow for."""

import logging
import math
import socket
from datetime import datetime

from controller.config import Config
from controller.control.departure import next_departure
from controller.control.status.view import View
from controller.service.notifications.delivery import DeliveryError, deliver
from controller.service.notifications.wording import READINESS, Notification
from controller.service.workers import Worker
from controller.time import DAY_S, HOUR_S, MINUTE_S, spoken
from hw.device_memory import DeviceMemory

log = logging.getLogger(__name__)

EVENING_HOURS = range(19, 22)
QUIET_S = 7 * DAY_S - 3 * HOUR_S  # so that the same evening of the next week counts
RETRY_S = 10 * MINUTE_S
LEAST_DEPARTURES = 10  # before that, the longer days are a guess
LONGER_DAY_SHARE = 0.95
LEAST_GAIN_SOC = 10
NEXT_DAY_S = 20 * HOUR_S
COVERS_S = 12 * HOUR_S  # a journey or a target this long after the departure is for the same day


class EveningQuestion:
    """`show` is called on the loop's thread, and the sending is done on the worker's."""

    def __init__(self, config: Config, worker: Worker) -> None:
        self._worker, self._memory = worker, DeviceMemory(config.state_dir, "evening-question")
        asked = self._memory.get("asked")
        self._asked = asked if isinstance(asked, float) else -math.inf
        self._retry_at = -math.inf

    def show(self, view: View) -> None:
        evening = datetime.fromtimestamp(view.wall, view.config.zone).hour in EVENING_HOURS
        # The distance counts both ways, or one wrong date would silence it for years.
        quiet = abs(view.wall - self._asked) < QUIET_S or view.mono < self._retry_at
        if evening and not quiet and (question := question_for(view)):
            self._retry_at = view.mono + RETRY_S
            self._worker.submit(lambda: self._ask(question, view))

    def _ask(self, question: Notification, view: View) -> None:
        if abs(view.wall - self._asked) < QUIET_S:
            return
        try:
            deliver(question, view.config, view.wall)
        except DeliveryError as error:
            log.info("the evening question was not sent: %s", error)
            if not error.may_have_arrived:
                return
        self._asked = float(view.wall)
        self._memory.set("asked", self._asked)


def question_for(view: View) -> Notification | None:
    """None unless the driver has said nothing of tomorrow, and filling up would matter."""
    plan, limits, wall, zone = view.plan, view.constraints, view.wall, view.config.zone
    if plan is None or not view.car.at_our_charger or limits.habits.departures < LEAST_DEPARTURES:
        return None
    if plan.request.constraints.commands != limits.commands:
        return None  # a new plan is on its way
    if view.alerts.keys() & {*READINESS, "clock", "charger", "not_charging", "fault", "no_soc"}:
        return None
    leaves = next_departure(limits.habits, wall, zone).time
    in_force = limits.commands.at(wall)
    announced = any(wall < deadline.due <= leaves + COVERS_S for deadline in limits.deadlines)
    if announced or in_force.charge_now or in_force.pause or leaves > wall + NEXT_DAY_S:
        return None
    soc = float(plan.soc_at(leaves))
    long_km = limits.habits.use_kwh(leaves, zone, LONGER_DAY_SHARE) / limits.habits.kwh_per_km
    full = min(limits.battery.max_soc, limits.reachable_soc(view.car.soc or 0, wall, leaves))
    if soc >= limits.soc_for_journey(long_km) or full - soc < LEAST_GAIN_SOC:
        return None
    link = fill_up_link(view.config)
    text = (
        f"The car will have about {limits.range_km(soc):.0f} km ({soc:.0f} %) at "
        f"{spoken(leaves, wall, zone)}. Your longer days take about {long_km:.0f} km, which would "
        f"not leave the reserve. To have {limits.range_km(full):.0f} km, fill up "
        f"{f'at {link}' if link else 'on the page'}"
    )
    return Notification("Going far tomorrow?", text, "low", link)


def fill_up_link(config: Config) -> str | None:
    """None where a phone cannot reach the page. It holds no token: the phone's cookie signs in."""
    web, host = config.web, config.web.host
    if not web.enabled or web.on_loopback or not web.port:
        return None
    if host in ("0.0.0.0", "::", "*"):
        host = f"{socket.gethostname().partition('.')[0]}.local"
    return f"http://{f'[{host}]' if ':' in host else host}:{web.port}/#fill-up"
