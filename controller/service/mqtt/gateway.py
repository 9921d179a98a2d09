"""Connects the daemon to its topics."""

import logging
import threading
from collections.abc import Callable

from controller.config import Config
from controller.config.sections import Mqtt
from controller.control.commands import messages
from controller.control.events import Ack, CommandArrived, Event, PricesArrived, SetAlert, Tick
from controller.control.plan import Plan
from controller.control.status.view import View
from controller.errors import InputError
from controller.prices.reading import parse_prices
from controller.service.mqtt import payloads
from controller.service.mqtt.discovery import discovery
from controller.service.mqtt.presence import Presence, probe_topic
from controller.service.mqtt.reports import ReportSender
from controller.service.rate_limit import RateLimit
from hw.clock import Clock
from hw.links.mqtt import MAX_PAYLOAD_BYTES, Message, MqttLink

log = logging.getLogger(__name__)

GROUP_ROOT = "chargetide/groups"
COMMANDS_PER_S, COMMAND_BURST = 10, 100
PRICES_PER_S, PRICE_BURST = 2, 100


def input_topics(settings: Mqtt) -> dict[str, str]:
    """The topics that bring commands and prices, each with its name below the prefix or group."""
    roots = (settings.prefix, *(f"{GROUP_ROOT}/{name}" for name in settings.groups))
    shared = {f"{root}/{name}": name for root in roots for name in ("prices", "grid/command")}
    return {f"{settings.prefix}/driver/command": "driver/command"} | shared


class Gateway:
    def __init__(
        self,
        config: Config,
        settings: Mqtt,
        clock: Clock,
        post: Callable[[Event], None],
    ) -> None:
        self.config = config
        self._settings, self._clock, self._post = settings, clock, post
        self._rate_limits = {
            "grid": RateLimit(COMMANDS_PER_S, COMMAND_BURST, clock),
            "driver": RateLimit(COMMANDS_PER_S, COMMAND_BURST, clock),
            "prices": RateLimit(PRICES_PER_S, PRICE_BURST, clock),
        }
        handlers: dict[str, Callable[[Message], None]] = {
            "driver/command": lambda message: self._command("driver", message),
            "grid/command": lambda message: self._command("grid", message),
            "prices": self._prices,
        }
        self._routes = {topic: handlers[name] for topic, name in input_topics(settings).items()}
        self._routes[probe_topic(settings)] = lambda m: self.presence.hear_probe(m)
        self._routes[self._topic("availability")] = lambda m: self.presence.hear_availability(m)
        if not settings.share_flexibility:
            for name in ("grid/flexibility", "grid/bid"):
                self._routes[self._topic(name)] = self._withdraw
        if settings.home_assistant:
            self._routes[f"{settings.discovery_prefix}/status"] = self._home_assistant_status
        self.flush_meter = self._follow_meter() if config.house else None
        self.refreshes = 0  # how often all that is retained had to be published afresh
        self._lock = threading.Lock()  # so that no `online` follows the last `offline`
        self._stopped = False
        self._published: tuple[int, Plan | None, bool] | None = None
        will = self._topic("availability"), "offline"
        self.link = MqttLink(settings, self._routes, self._receive, self._link_changed, will)
        self.presence = Presence(settings, self.link, self._refresh)
        self.reports = ReportSender(self.link, self._topic("grid/report"), post)

    def start(self) -> None:
        self.link.start()

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            self.link.publish(self._topic("availability"), "offline", retain=True, qos=1)
        self.link.close()

    def show(self, view: View) -> None:
        """Nothing is queued while offline. The present state goes out on reconnection."""
        self.config = view.config
        if not self.link.connected:
            return
        self.retain("status", payloads.status_of(view).model_dump_json())
        showing = self.refreshes, view.plan, view.car.at_our_charger is False
        if showing != self._published:
            self._published = showing
            self.retain(
                "plan", payloads.plan_of(view.plan, view.config, view.wall).model_dump_json()
            )
            if self._settings.share_flexibility:
                self.retain("grid/flexibility", payloads.flexibility_of(view).model_dump_json())

    def acknowledge(self, ack: Ack) -> None:
        payload = payloads.ack_of(ack, self.config).model_dump_json()
        self.link.publish(self._topic(f"{ack.source}/ack"), payload, qos=1)

    def _follow_meter(self) -> Callable[[], None] | None:
        from controller.service.house.mqtt_meter import MqttMeter  # only when it is configured
        from controller.service.house.settings import meter_topic

        if (topic := meter_topic(self.config)) is None:
            return None
        meter = MqttMeter(self.config, self._clock, self._post)
        self._routes.setdefault(topic, meter.hear)
        return meter.flush

    def _topic(self, name: str) -> str:
        return f"{self._settings.prefix}/{name}"

    def retain(self, name: str, payload: str) -> None:
        self.link.publish(self._topic(name), payload, retain=True)

    def _link_changed(self, connected: bool) -> None:
        if connected:
            if not self.link.keeps_dropping:
                log.info("connected to the broker")
            self.presence.connected()
            self._refresh()

    def _refresh(self) -> None:
        with self._lock:
            if self._stopped:
                return
            self.link.publish(self._topic("availability"), "online", retain=True, qos=1)
            self._announce_device()
        self.refreshes += 1
        self._post(Tick())  # wakes the loop, which publishes the status and the plan

    def _withdraw(self, message: Message) -> None:
        """Clear what was shared before the driver opted out.

        Clearing it on every connection would show the operator when the car comes home.
        """
        if message.retained:
            self.link.publish(message.topic, "", retain=True)

    def _home_assistant_status(self, message: Message) -> None:
        if message.payload.strip() == b"online":
            self._announce_device()

    def _announce_device(self) -> None:
        topic, payload = discovery(self._settings, self.config)
        self.link.publish(topic, payload if self._settings.home_assistant else "", retain=True)

    def _receive(self, message: Message) -> None:
        # An empty message only clears a retained one.
        is_empty = len(message.payload) <= MAX_PAYLOAD_BYTES and not message.payload.strip()
        if not is_empty and (route := self._routes.get(message.topic)):
            route(message)

    def _command(self, source: messages.Source, message: Message) -> None:
        if self._rate_limits[source].allows():
            payload = message.payload[: messages.MAX_COMMAND_BYTES + 1]  # enough to be refused
            self._post(CommandArrived(source, payload, message.retained))
            return
        try:
            id = messages.id_of(messages.decode(message.payload))
        except InputError:
            return
        self.acknowledge(
            Ack(source, id, False, f"over the rate limit of {COMMANDS_PER_S} a second")
        )

    def _prices(self, message: Message) -> None:
        try:
            if not self._rate_limits["prices"].allows():
                raise InputError(f"more than {PRICES_PER_S} messages a second")
            if len(message.payload) > MAX_PAYLOAD_BYTES:
                raise InputError(f"a message may be {MAX_PAYLOAD_BYTES} bytes at most")
            series = parse_prices(message.payload, self.config.price_format, self._clock.now())
        except InputError as error:
            self._post(SetAlert("bad_prices", f"A price message was refused: {error}."))
        else:
            self._post(PricesArrived(series, live=not message.retained, retained=message.retained))
