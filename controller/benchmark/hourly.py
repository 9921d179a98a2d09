"""The daemon's work from a price message to the published plan, by the daemon's own functions.

The car is a synthetic commuter's, on an 11 kW wallbox, and the prices are synthetic too.
"""

import time
from datetime import datetime
from itertools import pairwise

from controller.config.sections import Battery, Config
from controller.control.constraints import Constraints
from controller.control.events import Now
from controller.control.known_prices import KnownPrices
from controller.control.plan import PlanRequest, make_plan
from controller.control.switch import Switch
from controller.demo.price_publisher import price_message
from controller.demo.synthetic_history import synthetic_history
from controller.demo.synthetic_prices import synthetic_prices
from controller.habits.learning import learn
from controller.prices.forecast import RECENT_S
from controller.prices.reading import parse_prices
from controller.service.mqtt.payloads import plan_of
from controller.time import DAY_S, HOUR_S
from hw.chargers.levels import wallbox

STAGES = ("prices_ms", "plan_ms", "payload_ms")
SOC = 30.0


class HourlyWork:
    """At 18:00 on a Monday, today's and tomorrow's prices join those of the last four weeks."""

    def __init__(self) -> None:
        config = Config(timezone="Europe/Copenhagen", battery=Battery(charge_kw=11))
        midnight = datetime(2026, 1, 12, tzinfo=config.zone).timestamp()
        self._wall = wall = midnight + 18 * HOUR_S
        prices = synthetic_prices(midnight - RECENT_S, round(RECENT_S / DAY_S) + 2, config.zone, 0)
        self._known = prices.between(midnight - RECENT_S, midnight + DAY_S)
        news = prices.between(midnight, midnight + 2 * DAY_S)
        self._message = price_message(news, config.currency).encode()
        habits = learn(synthetic_history(wall, 365, config.zone), wall, config)
        levels_kw = wallbox(config.charger, config.battery.rating).levels_kw
        self._config, self._levels_kw, self._habits = config, levels_kw, habits

    def run(self) -> tuple[str, dict[str, float]]:
        """The plan as it is published, and the CPU time of each stage."""
        config, wall, known = self._config, self._wall, KnownPrices(self._known, ())
        marks = [time.thread_time()]
        series = parse_prices(self._message, config.price_format, wall)
        known.take(series, False, config.currency, Now(wall, wall))
        marks.append(time.thread_time())
        constraints = Constraints(config, self._levels_kw, self._habits)
        switch = Switch(settled=wall)
        plan = make_plan(PlanRequest(constraints, known.series, SOC, switch, wall, wall, wall))
        marks.append(time.thread_time())
        payload = plan_of(plan, config, wall).model_dump_json()
        marks.append(time.thread_time())
        times_ms = (1000 * (end - start) for start, end in pairwise(marks))
        return payload, dict(zip(STAGES, times_ms, strict=True))
