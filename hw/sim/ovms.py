"""An OVMS v3 module on MQTT, in a car that can start, stop and limit its own charging.

Written from `ovms_server_v3.cpp`, `vehicle.cpp` and `vehicle_shell.cpp`.
"""

import math
import re
from collections import deque
from typing import NamedTuple

from hw.device_settings import BrokerSettings
from hw.devices import SetupError
from hw.sim.car import SimulatedCar
from hw.sim.emulator import Config
from hw.sim.mqtt_device import MqttEmulator
from hw.sim.ovms_cars import MODELS, Metrics

HOME = (55.6761, 12.5683)
ELSEWHERE = (55.7, 12.5)
AWAKE_S = 180  # after a drive, a charge, a command or a touch of the plug
MAX_COMMAND = 800
PERSISTENT = {  # these survive a reboot; the others are undefined until the car wakes
    *("v/b/soc", "v/c/charging", "v/c/climit", "v/d/cp", "v/e/on"),
    *("v/p/latitude", "v/p/longitude", "v/p/odometer"),
}
EVENTS = {  # when a flag falls, and when it rises
    "v/e/on": ("vehicle.off", "vehicle.on"),
    "v/c/charging": ("vehicle.charge.stop", "vehicle.charge.start"),
    "v/c/pilot": ("vehicle.charge.pilot.off", "vehicle.charge.pilot.on"),
    "v/d/cp": ("vehicle.charge.finish", "vehicle.charge.prepare"),
}


class OvmsFirmware(NamedTuple):
    """The default seconds between reports, by the state of the car."""

    driving_s: float
    charging_s: float
    awake_s: float
    idle_s: float
    controls_e_golf: bool


FIRMWARES = {
    "ideal": OvmsFirmware(60, 60, 60, 60, True),  # it also reports each change at once
    "3.3.005": OvmsFirmware(600, 600, 600, 600, False),
    "3.3.006": OvmsFirmware(5, 10, 60, 600, False),
    "edge": OvmsFirmware(5, 10, 60, 600, True),
}


class _Job(NamedTuple):
    due: float
    command: str
    reply_to: str | None  # where the module is blocked until then


class _Timer(NamedTuple):
    due: float
    commands: list[str]
    odometer_km: object


class OvmsEmulator(MqttEmulator):
    base = "ovms/user/CAR1"
    listens_to = ("client/+/command/+",)
    report_s = math.inf  # it keeps its own schedule
    last_will = ("metric/s/v3/connected", "no")
    stationary = False
    options = ("model", "firmware", "fix", "has_charge_control", "sends_events", "runs_scripts")
    model = "ideal"
    firmware = "ideal"
    fix: tuple[float, float] | None = None  # overrides the true position; (0, 0) is no fix
    has_charge_control = True
    sends_events = True
    runs_scripts = True

    def __init__(self, car: SimulatedCar, broker: BrokerSettings) -> None:
        super().__init__(car, broker)
        self.limit_amps = self.mains.amps(car.rating.charge_kw)
        self.received: deque[str] = deque(maxlen=1000)
        self._metrics: Metrics = {}
        self._sent: Metrics = {}
        self._sent_at = self._active_at = -math.inf
        self._stopped = self._was_plugged = False

    @property
    def config(self) -> Config:
        return {
            "vehicle": {"backend": "ovms", "topic": self.base, "home": list(HOME)},
            "charger": {"backend": "ovms", "topic": self.base},
        }

    def set_options(self, **values: object) -> None:
        for name, known in (("model", MODELS), ("firmware", FIRMWARES)):
            if name in values and values[name] not in list(known):
                raise SetupError(f"an OVMS {name} is one of {', '.join(known)}")
        with self._lock:
            super().set_options(**values)
            if "model" in values:
                self._metrics, self._active_at = {}, self.clock.monotonic()
                self.reset()

    def _boot(self) -> None:
        self._car_module = MODELS[self.model]
        self._booted_at = self.clock.monotonic()
        self._metrics = {name: v for name, v in self._metrics.items() if name in PERSISTENT}
        self._car_module.boot(self._metrics)
        self._inbox: deque[tuple[str, str]] = deque()
        self._job: _Job | None = None
        self._timer: _Timer | None = None
        if self.model == "ideal":  # a real car keeps its pause and its limit
            self._stopped, self.limit_amps = False, self.mains.amps(self.car.rating.charge_kw)

    def _offer_kw(self) -> float:
        return 0.0 if self._stopped else self.mains.kw(self.limit_amps)

    def _publish_again(self) -> None:
        with self._lock:
            super()._publish_again()
            self._sent_at = -math.inf

    def _receive(self, name: str, payload: str) -> None:
        self.received.append(payload)
        self._inbox.append((payload, name.replace("/command/", "/response/")))

    def _tick(self) -> None:
        self._stopped = self._stopped and self.car.plugged  # a car starts when it is plugged in
        self._run_timer()
        self._finish_job()
        while self._inbox and not self._blocked():
            self._run_command(*self._inbox.popleft())
            self._finish_job()
        self._switch()
        self._read_car()
        super()._tick()

    def _blocked(self) -> bool:
        """Commands run in the network task, so nothing is sent or received meanwhile."""
        return bool(self._job and self._job.reply_to)

    def _read_car(self) -> None:
        car, metrics, now = self.car.report(), self._metrics, self.clock.monotonic()
        before = dict(metrics)
        busy = metrics.get("v/e/on") or metrics.get("v/c/charging")
        if busy or car.driving or car.charging or car.plugged != self._was_plugged:
            self._active_at = now
        self._was_plugged = bool(car.plugged)
        if self._awake():
            self._car_module.awake(metrics, car, self.limit_amps)
            metrics["v/e/on"] = bool(car.driving)
            metrics["v/p/speed"] = round(car.speed_kmh or 0)
            metrics["v/p/odometer"] = round(car.odometer_km or 0, 1)
            if car.soc is not None:
                metrics["v/b/soc"] = round(car.soc, 1)
        else:
            self._car_module.asleep(metrics, now - self._active_at - AWAKE_S)
        position = self.fix or (HOME if car.at_home else ELSEWHERE)
        metrics["v/p/latitude"], metrics["v/p/longitude"] = position
        for name, events in EVENTS.items():
            if self.sends_events and bool(metrics.get(name)) != bool(before.get(name)):
                event = events[bool(metrics[name])]
                self._publish("event", event)
                self._publish(f"event/{event.replace('.', '/')}", "")

    def _awake(self) -> bool:
        return not self._car_module.sleeps or self.clock.monotonic() - self._active_at < AWAKE_S

    def _values(self) -> dict[str, str]:
        """The metrics as of the last report. They go out in the order of their names."""
        now = self.clock.monotonic()
        changed = self.firmware == "ideal" and not self._metrics.items() <= self._sent.items()
        if (changed or now - self._sent_at >= self._interval_s()) and not self._blocked():
            system: Metrics = {"m/monotonic": round(now - self._booted_at), "s/v3/connected": True}
            self._sent, self._sent_at = system | self._metrics, now
        return {
            f"metric/{name}": ("no", "yes")[value] if isinstance(value, bool) else str(value)
            for name, value in sorted(self._sent.items())
        }

    def _interval_s(self) -> float:
        firmware = FIRMWARES[self.firmware]
        if self._metrics.get("v/e/on"):
            return firmware.driving_s
        if self._metrics.get("v/c/charging"):
            return firmware.charging_s
        return firmware.awake_s if self._awake() else firmware.idle_s

    def _run_command(self, command: str, reply_to: str | None) -> None:
        answer: str | None = "Unrecognised command"
        match command.split(" ", 3):
            case ["server", "v3", "update", ("all" | "modified") as which]:
                self._sent_at = -math.inf
                if which == "all":
                    self._publish_again()
                answer = f"Server V3 data update for {which} metrics has been scheduled"
            case ["script", "eval", *_] if len(command) < MAX_COMMAND:
                answer = self._evaluate(command.removeprefix("script eval "))
            case ["charge", "start" | "stop"] | ["charge", "current", _]:
                answer = self._begin(command, reply_to)
            case _:
                self._refuse(f"`{command[:60]}` is not a charge command")
        if reply_to and answer is not None:
            self._publish(reply_to, f"{answer}\n")

    def _begin(self, command: str, reply_to: str | None) -> str | None:
        """Returns the answer, unless that has to wait for the car."""
        self.commands += 1
        module, car, verb = self._car_module, self.car.reading(), command.split()[1]
        if car.dc:
            self._refuse(f"`{command}` on a DC charger")
        elif verb == "stop" and not car.at_home:
            self._refuse("`charge stop` away from home")
        supported = self.model != "e-golf" or FIRMWARES[self.firmware].controls_e_golf
        if not (supported and self.has_charge_control):
            return f"Error: Charge {verb} functionality not available"
        if verb == "current" and not module.sets_current:
            return "Error: Charge current limit functionality not available"
        if verb != "current" and module.refuses(self._metrics, start=verb == "start"):
            return f"Error: Could not {verb} charge"
        self._active_at = self.clock.monotonic()
        due = self._active_at + module.command_s
        self._job = _Job(due, command, None if module.answers_at_once else reply_to)
        return _success(command) if module.answers_at_once else None

    def _finish_job(self) -> None:
        job = self._job
        if job is None or self.clock.monotonic() < job.due:
            return
        self._job = None
        _, verb, *amps = job.command.split()
        if amps:
            self.limit_amps = self._car_module.stored_amps(
                int(amps[0]) if amps[0].isdecimal() else 0
            )
        else:
            self._stopped = verb == "stop"
        if job.reply_to:
            self._publish(job.reply_to, f"{_success(job.command)}\n")

    def _evaluate(self, script: str) -> str:
        """There is no JavaScript here, so only the fallback timer's parameters are picked out."""
        if not self.runs_scripts:
            return "ERROR: Duktape not started"
        self._timer = None
        if timer := re.search(r"\((\d+),\[(.+)\]\)", script):
            due = self.clock.monotonic() + int(timer[1])
            commands = re.findall(r'"([^"]+)"', timer[2])
            self._timer = _Timer(due, commands, self._metrics.get("v/p/odometer"))
        return "".join(re.findall(r'print\("([^"]*)"\)', script))

    def _run_timer(self) -> None:
        timer = self._timer
        if timer is None or self._job or self.clock.monotonic() < timer.due:
            return
        self._timer = None
        if timer.odometer_km == self._metrics.get("v/p/odometer"):
            first, *rest = timer.commands
            self._run_command(first, None)
            if rest:
                self._timer = _Timer(timer.due + 60, rest, timer.odometer_km)


def _success(command: str) -> str:
    _, verb, *amps = command.split()
    if amps:
        return f"Charge current limit set to {amps[0]}A"  # as asked, even if the car rounds it
    return "Charge has been started" if verb == "start" else "Charge has been stopped"
