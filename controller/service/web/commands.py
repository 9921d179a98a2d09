"""Passes a driver's command to the control loop and waits for the acknowledgement."""

import threading

from bottle import HTTPError

from controller.control.commands import messages
from controller.errors import InputError
from controller.service.daemon import Daemon
from controller.service.mqtt.gateway import COMMAND_BURST, COMMANDS_PER_S
from controller.service.mqtt.payloads import AckReport, ack_of
from controller.service.rate_limit import RateLimit
from hw.clock import SystemClock

ANSWER_S = 20
MAX_WAITING = 4  # fewer than the server has threads, so the status is served meanwhile


class Commands:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._rate_limit = RateLimit(COMMANDS_PER_S, COMMAND_BURST, SystemClock())
        self._waiting = threading.Semaphore(MAX_WAITING)

    def send(self, body: bytes) -> AckReport:
        try:
            document = messages.decode(body)
        except InputError as error:
            raise HTTPError(400, str(error)) from None
        if not (self._rate_limit.allows() and self._waiting.acquire(blocking=False)):
            raise HTTPError(429, "too many commands at once; try again in a moment")
        try:
            ack = self._daemon.command("driver", document).result(ANSWER_S)
        except TimeoutError:
            raise HTTPError(504, "the controller has not answered yet") from None
        finally:
            self._waiting.release()
        return ack_of(ack, self._daemon.view.config)
