"""Follows the Home Assistant entity named by `[prices] entity`.

Most price sensors list their prices in attributes. Home Assistant's own Nord Pool and Tibber
integrations give them only through an action, which is found from the entity's registration.
"""

import json
import math
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from functools import reduce
from typing import Any
from zoneinfo import ZoneInfo

from controller.config import Config
from controller.control.events import Event, PricesArrived, SetAlert
from controller.errors import InputError
from controller.prices.reading import parse_prices
from controller.prices.series import PriceSeries
from controller.time import HOUR_S, MINUTE_S
from hw.clock import Clock
from hw.devices import DeviceError
from hw.links.home_assistant import CommandReply, HomeAssistantLink, Registration
from hw.links.home_assistant_entity import Entity

AUCTION_ZONE = ZoneInfo("Europe/Oslo")
AUCTION_RESULT = time(12, 45)
ASK_EVERY_S = 15 * MINUTE_S  # Nord Pool's action goes to its server every time
GRACE_S = 30
ENOUGH_AHEAD_S = 6 * HOUR_S  # with prices this far, being out of reach is not worth an alert


class PriceEntity:
    def __init__(
        self, name: str, link: HomeAssistantLink, clock: Clock, post: Callable[[Event], None]
    ) -> None:
        self._name, self._link = name, link
        self._clock, self._post = clock, post
        self._parsed: object = None
        self._unreadable: str | None = None
        self._series = self._posted = PriceSeries.of([])
        self._days: dict[date, PriceSeries] = {}
        self._asked: dict[date, CommandReply] = {}
        self._failing_since = math.inf
        self._alert: str | None = None

    def look(self, config: Config, known: PriceSeries) -> None:
        """Posts the prices when they have changed, and an alert when they cannot be had."""
        now = self._clock.monotonic()
        try:
            series = self.prices(config)
        except (DeviceError, InputError) as error:
            self._failing_since = min(self._failing_since, now)
            running_out = not len(known.between(self._clock.now() + ENOUGH_AHEAD_S, math.inf))
            lasting = now - self._failing_since >= GRACE_S
            if isinstance(error, InputError) or (running_out and lasting):
                self._set_alert(f"The prices of {self._name} were not read: {error}.")
            return
        self._failing_since = math.inf
        self._set_alert(None)
        if series is not self._posted and len(series) and list(series) != list(self._posted):
            self._post(PricesArrived(series))
        self._posted = series

    def prices(self, config: Config) -> PriceSeries:
        """Raises DeviceError if the entity is out of reach, and InputError if it is unreadable."""
        (entity,) = self._link.read(self._name)
        if not entity.exists:
            raise DeviceError(self._link.missing(self._name))
        if entity.word == "unavailable":
            raise DeviceError("it is unavailable in Home Assistant")
        if not any(isinstance(value, list) for value in entity.attributes.values()):
            own = self._link.device_of(self._name)[0]
            if own.integration in ("nordpool", "tibber"):
                return self._from_action(entity, own, config)
        if self._parsed != (source := (entity.attributes, config.price_format)):
            self._parsed, self._unreadable = source, None
            try:
                self._series = self._parse(entity.attributes, config)
            except InputError as error:
                self._unreadable = str(error)
        if self._unreadable:
            raise InputError(self._unreadable)
        return self._series

    def _set_alert(self, text: str | None) -> None:
        if text != self._alert:
            self._alert = text
            self._post(SetAlert("bad_prices", text))

    def _parse(self, document: object, config: Config) -> PriceSeries:
        return parse_prices(json.dumps(document).encode(), config.price_format, self._clock.now())

    def _from_action(self, entity: Entity, own: Registration, config: Config) -> PriceSeries:
        """Each delivery day is asked for until it is known, and tomorrow only after the auction."""
        now = datetime.fromtimestamp(self._link.now(), AUCTION_ZONE)
        today = now.date()
        days = [today, today + timedelta(days=1)][: 1 + (now.time() >= AUCTION_RESULT)]
        self._asked = {day: reply for day, reply in self._asked.items() if day in days}
        for day in (day for day in days if day not in self._days):
            reply = self._asked.get(day)
            if reply is None or self._clock.monotonic() - reply.sent_at >= ASK_EVERY_S:
                reply = self._asked[day] = self._ask(own, day)
            if reply.done and not reply.error:
                series = self._parse(_action_document(reply.result, entity, own), config)
                if len(series):
                    self._days = {d: s for d, s in self._days.items() if d in days} | {day: series}
                    self._series = reduce(PriceSeries.merged, self._days.values())
        if today not in self._days:
            error = self._asked[today].error or "there are none for today"
            raise DeviceError(f"the {own.integration} action failed: {error}")
        return self._series

    def _ask(self, own: Registration, day: date) -> CommandReply:
        if own.integration == "nordpool":
            return self._link.query(
                "nordpool", "get_prices_for_date", config_entry=own.config_entry, date=str(day)
            )
        start, end = (_midnight(day + timedelta(days=n)).isoformat() for n in (0, 1))
        return self._link.query("tibber", "get_prices", start=start, end=end)


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), AUCTION_ZONE)


def _action_document(result: Any, entity: Entity, own: Registration) -> dict[str, Any]:
    """The entity's area or home out of an action's response, in our own price format."""
    try:
        if own.integration == "nordpool":
            areas = result["response"]
            area = next((name for name in own.unique_id.split("-") if name in areas), None)
            money = entity.unit.partition("/")[0]
            if not money:
                raise InputError("it is not a price; choose the integration's current price")
            return {"unit": f"{money}/MWh", "slots": areas[area]}
        homes = result["response"]["prices"]
        slots = homes[next(iter(homes)) if len(homes) == 1 else entity.attributes["app_nickname"]]
        listed = [{"start": slot["start_time"], "price": slot["price"]} for slot in slots]
        return {"unit": entity.unit, "slots": listed}
    except (LookupError, TypeError):
        raise InputError(f"the {own.integration} action has no prices for this entity") from None
