"""Publishes the outcomes of grid commands, and tells the core once the broker has them."""

from collections.abc import Callable

from controller.control.commands.audit import EndedCommand
from controller.control.events import Event, ReportsDelivered
from controller.control.status.view import View
from controller.service.mqtt.payloads import report_of
from hw.links.mqtt import MqttLink

BATCH = 20  # leaves room in the link's queue for the acks


class ReportSender:
    def __init__(self, link: MqttLink, topic: str, post: Callable[[Event], None]) -> None:
        self._link, self._topic, self._post = link, topic, post
        self._sent: tuple[
            EndedCommand, ...
        ] = ()  # the last batch, which the link repeats by itself
        self._is_delivered = True

    def send(self, view: View) -> None:
        if not view.reports or not self._link.connected or self._link.awaits_acknowledgement:
            return
        if not self._is_delivered:
            self._is_delivered = True
            self._post(ReportsDelivered(self._sent))
        elif not any(report in self._sent for report in view.reports):  # the core has caught up
            self._sent = tuple(
                report
                for report in view.reports[:BATCH]
                if self._link.publish(
                    self._topic, report_of(report, view.config).model_dump_json(), qos=1
                )
            )
            self._is_delivered = not self._sent
