"""The MQTT protocol of an OVMS v3 module: metrics, events and shell commands.

The module sends a report every 5 to 600 s. It holds the metrics that changed, one message each, in
the order of their names. Events go out at once. A command is answered when it has run.
"""

import itertools
import math
import os
from dataclasses import dataclass, replace

from hw.devices import DeviceError
from hw.links.mqtt import Message
from hw.links.pacing import patience_s
from hw.links.topics import DeviceTopics
from hw.wiring import Wiring

ONLINE, UPTIME, CAR_TYPE = "metric/s/v3/connected", "metric/m/monotonic", "metric/v/type"
SOC, ON, PORT_OPEN = "metric/v/b/soc", "metric/v/e/on", "metric/v/d/cp"
CHARGING, PILOT, POWER, CHARGE_TYPE, STATE, LIMIT = (
    f"metric/v/c/{name}" for name in ("charging", "pilot", "power", "type", "state", "climit")
)
LATITUDE, LONGITUDE, ODOMETER, SPEED = (
    f"metric/v/p/{name}" for name in ("latitude", "longitude", "odometer", "speed")
)
NEWS = (ON, PILOT, PORT_OPEN, CHARGING, ONLINE)
# Unknown is better than a leftover for these. An old position or odometer still says something.
VOLATILE = frozenset((SOC, ON, PORT_OPEN, CHARGING, PILOT, POWER, CHARGE_TYPE, STATE, LIMIT, SPEED))
METRICS = (*VOLATILE, ONLINE, UPTIME, CAR_TYPE, LATITUDE, LONGITUDE, ODOMETER)
SWITCHED_ON = "vehicle.on"
EVENTS = (
    *(SWITCHED_ON, "vehicle.off", "vehicle.charge.start", "vehicle.charge.stop"),
    *("vehicle.charge.prepare", "vehicle.charge.finish"),  # the port opens, and closes
    *("vehicle.charge.pilot.on", "vehicle.charge.pilot.off"),
)
EVENT_TOPICS = ("event", *(f"event/{event.replace('.', '/')}" for event in EVENTS))

UPDATE_ALL, UPDATE_MODIFIED = "server v3 update all", "server v3 update modified"
SILENCE_S = 1900  # an idle module reports every 600 s
ASK_AGAIN_S = 60
COMMAND_IDS = 16


@dataclass
class ShellCommand:
    text: str
    sent_at: float
    answer: str | None = None  # the network thread fills it in

    @property
    def refused(self) -> bool:
        return (self.answer or "").lower().startswith(("error", "unrecognised", "usage"))

    @property
    def accepted(self) -> bool:
        return self.answer is not None and not self.refused


class OvmsLink(DeviceTopics):
    """Its age is that of the last report. Answers and events do not make old metrics fresh."""

    def __init__(self, wiring: Wiring, base: str) -> None:
        self.restarts = 0  # of the module, as far as they were seen
        self.events: frozenset[str] = frozenset()  # those since the last report, which is outdated
        self._client = f"client/chargetide-{os.getpid()}"
        self._ids = itertools.cycle(range(COMMAND_IDS))
        self._unanswered: dict[str, ShellCommand] = {}
        self._leftovers: set[str] = set()
        self._wants_all = True
        self._asked_at = -math.inf
        replies = [f"{self._client}/response/{number}" for number in range(COMMAND_IDS)]
        names = [*METRICS, *EVENT_TOPICS, *replies]
        super().__init__(wiring, wiring.needed_broker("ovms"), base, names, NEWS, SILENCE_S)

    def flag(self, name: str) -> bool | None:
        return {"yes": True, "no": False}.get(self.text(name) or "")

    def run(self, text: str) -> ShellCommand:
        """Sends a command, and does not wait for its answer."""
        number = next(self._ids)
        command = ShellCommand(text, self._clock.monotonic())
        self._unanswered[f"{self._client}/response/{number}"] = command
        self.send(f"{self._client}/command/{number}", text)
        return command

    def wait_for(self, command: ShellCommand) -> bool:
        return self.wait(lambda: command.answer is not None)

    def refresh(self, max_age_s: float) -> float | None:
        """Returns the age of the metrics, and asks for a report if they are too old or outdated.

        The module answers from its memory, so this does not wake the car.
        """
        age_s, offline = self.age_s(), self.flag(ONLINE) is False
        wants_all, now = self._wants_all or age_s is None, self._clock.monotonic()
        wanted = wants_all or offline or self.events or (age_s or 0) >= max_age_s
        if wanted and now - self._asked_at >= patience_s(ASK_AGAIN_S, self._clock):
            self._asked_at, self._wants_all = now, False
            self.run(UPDATE_ALL if wants_all else UPDATE_MODIFIED)
        if offline:
            raise DeviceError(f"the OVMS module at {self.base} is offline")
        return age_s

    def _start_afresh(self, connected: bool) -> None:
        self._wants_all, self._asked_at = True, -math.inf
        super()._start_afresh(connected)

    def _keep(self, message: Message) -> None:
        name = self._names.get(message.topic, "")
        text = message.payload[:200].decode(errors="replace").strip()
        if name in METRICS:
            self._note_metric(name, text, message.retained)
            return super()._keep(message)
        if not message.retained:
            self._note_answer(name, text)
            event = text if name == "event" else name.removeprefix("event/").replace("/", ".")
            if event in EVENTS:
                self.events, self._asked_at = self.events | {event}, -math.inf
                self._on_news()
        return super()._keep(replace(message, retained=True))  # which leaves the age alone

    def _note_metric(self, name: str, text: str, retained: bool) -> None:
        if retained:
            self._leftovers.add(name)
            return
        if name == UPTIME and text.isdecimal() and int(text) < (self.number(UPTIME) or 0):
            self.restarts += 1
            self._leftovers, self._wants_all = set(VOLATILE), True
        self._leftovers.discard(name)
        self.events, self._asked_at = frozenset(), -math.inf
        if name != ONLINE and self.flag(ONLINE) is False:
            self._values.pop(ONLINE, None)  # that was the will of an earlier connection

    def _note_answer(self, name: str, text: str) -> None:
        if command := self._unanswered.pop(name, None):
            command.answer = text
            if command.text == UPDATE_ALL and command.accepted:
                # All that the module knows follows. It never clears what a reboot made it forget.
                for leftover in self._leftovers & VOLATILE:
                    self._values.pop(leftover, None)
                self._leftovers.clear()
