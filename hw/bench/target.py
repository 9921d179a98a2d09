"""Where the controller under test is, and how the bench reaches it."""

from dataclasses import dataclass
from pathlib import Path

from hw.bench.scenario import Scenario
from hw.bench.steps import PROCESS_EVENTS
from hw.device_settings import BrokerSettings
from hw.sim.emulators import ON_A_WIRE

LOCAL_ONLY = ("relay", "quasar", "ocpp", "home-assistant")


@dataclass(frozen=True)
class Cable:
    """A real serial cable, by the port at each of its ends."""

    bench: str
    controller: str

    @classmethod
    def parse(cls, text: str) -> "Cable":
        bench, _, controller = text.partition(",")
        return cls(bench, controller or bench)


@dataclass(frozen=True)
class Target:
    command: tuple[str, ...] | None  # starts the controller; None if it runs on another computer
    out: Path
    speed: float | None = None
    broker: BrokerSettings | None = None
    vehicle_cable: Cable | None = None
    charger_cable: Cable | None = None

    def speed_for(self, scenario: Scenario) -> float:
        if self.command is None:
            return 1.0
        speed = self.speed or (1.0 if self.vehicle_cable or self.charger_cable else scenario.speed)
        return min(speed, scenario.most_speed)

    def cannot_run(self, scenario: Scenario) -> str | None:
        actions = {event.do for event in scenario.timeline}
        if self.broker and "broker_down" in actions:
            return "it stops the broker, which is not the bench's own"
        if self.command is not None:
            return None
        if actions.intersection(PROCESS_EVENTS):
            return "it stops the controller, which the bench did not start"
        for backend in (scenario.charger, scenario.vehicle):
            if backend in LOCAL_ONLY:
                return f"the {backend} is emulated for this computer only"
        if scenario.charger in ON_A_WIRE and not self.charger_cable:
            return "it needs --charger-port"
        wired = scenario.vehicle in ("serial", "obd") and not scenario.one_device
        return "it needs --vehicle-port" if wired and not self.vehicle_cable else None
