"""Watches the true car, minute by minute, for what must never happen."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from controller.time import HOUR_S, iso
from hw.sim.car import Drive
from trials.harness.report import Report
from trials.harness.synthetic import KWH_PER_KM, ZONE
from trials.year.faults import InjectedError, Kind
from trials.year.world import GridLimit, World

NIGHT_S = 6 * HOUR_S
TOLERANCE_KW = 1e-6


@dataclass
class Night:
    start: float
    faults: set[Kind] = field(default_factory=set)
    alerts: set[str] = field(default_factory=set)
    soc: float = 0.0


class Judge(logging.Handler):
    def __init__(self, drives: list[Drive]) -> None:
        super().__init__(logging.ERROR)
        self._drives = drives
        self._stay: Night | None = None
        self._errors: list[str] = []
        self._breaches: list[str] = []
        self._silent_nights: list[str] = []
        self._counts = Counter[str]()
        self._beyond_reach = Counter[str]()
        self._alerts = set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if error and not isinstance(error, InjectedError):
            self._errors.append(self.format(record))

    def watch(self, world: World, faults: Iterable[Kind]) -> None:
        daemon = world.computer.daemon
        # With the computer off, the broker says so for it, by its last will.
        alerts = daemon.view.alerts if daemon else {"offline": ""}
        for code in {"internal", "learning"} & alerts.keys() - self._alerts:
            self._errors.append(f"{iso(world.clock.now(), ZONE)}: {alerts[code]}")
        self._alerts |= alerts.keys()
        self._watch_limits(world)
        if world.car.plugged:
            stay = self._stay = self._stay or Night(world.clock.now())
            stay.faults.update(faults)
            stay.alerts.update(alerts)
            stay.soc = world.car.soc
        elif self._stay:
            self._judge_night(self._stay, world)
            self._stay = None

    @property
    def findings(self) -> list[str]:
        return self._errors + self._breaches + self._silent_nights

    def conclude(self, report: Report) -> None:
        report.note("alerts seen", ", ".join(sorted(self._alerts)))
        report.none("unhandled errors", self._errors)
        for name, count in sorted(self._counts.items()):
            report.note(name, count)
        report.none("minutes above a limit", self._breaches)
        for why, count in sorted(self._beyond_reach.items()):
            report.note(f"minutes above a limit because {why}", count)
        report.none("nights left short by a fault with no alert", self._silent_nights)

    def _watch_limits(self, world: World) -> None:
        now, kw = world.clock.now(), world.car.power_kw
        for limit in world.limits:
            if world.computer.booted_wrong and world.computer.clock.now() >= limit.end:
                limit.beyond_reach = "it booted with a clock past the limit's end"
        in_force = [limit for limit in world.limits if limit.start <= now]
        self._counts["minutes plugged in under a limit"] += bool(in_force and world.car.plugged)
        excuses = {_excuse(world, x) for x in in_force if kw > x.max_kw + TOLERANCE_KW}
        if None in excuses:
            self._breaches.append(f"{iso(now, ZONE)}: {kw:.1f} kW under {in_force}")
        elif excuses:
            self._beyond_reach[min(map(str, excuses))] += 1

    def _judge_night(self, stay: Night, world: World) -> None:
        now = world.clock.now()
        if now - stay.start < NIGHT_S:
            return
        battery = world.computer.config.battery
        outing = [drive for drive in self._drives if drive.end > now - HOUR_S / 30][:2]
        needed_soc = 100 * sum(drive.km for drive in outing) * KWH_PER_KM / battery.capacity_kwh
        self._counts["nights"] += 1
        self._counts["nights with a fault"] += bool(stay.faults)
        if stay.soc >= max(needed_soc, battery.reserve_soc):
            return
        if not stay.faults:
            self._counts["nights left short with no fault"] += 1
        elif any(stay.alerts.intersection(fault.alerts) for fault in stay.faults):
            self._counts["nights left short by a fault, with its alert"] += 1
        else:
            self._silent_nights.append(
                f"{iso(now, ZONE)}: it left with {stay.soc:.0f} % and needed {needed_soc:.0f} %, "
                f"after {', '.join(fault.name for fault in stay.faults)}"
            )


def _excuse(world: World, limit: GridLimit) -> str | None:
    """Why no controller could have kept to it. These minutes are counted apart, never hidden."""
    computer = world.computer
    if not computer.daemon:
        return "the computer was off"
    if not computer.charger.connected:
        return "the charger's cable was pulled"
    if limit.beyond_reach:
        return limit.beyond_reach
    ahead = [order for order in computer.daemon.view.commands if order.id == limit.id]
    if computer.booted_wrong and ahead and ahead[0].window[0] > computer.daemon.view.wall:
        return "it booted with a clock short of the limit's start"
    return None
