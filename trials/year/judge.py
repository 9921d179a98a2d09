"""Holds one run to its criteria, from the simulated truth and the published alerts alone."""

import logging
from collections.abc import Iterable

from controller.time import MINUTE_S, iso
from hw.sim.car import SimulatedCar
from trials.harness.report import Report
from trials.harness.synthetic import ZONE
from trials.year.false_alerts import FalseAlerts
from trials.year.faults import InjectedError
from trials.year.limits import Limits
from trials.year.nights import Nights
from trials.year.truth import Truth
from trials.year.world import World

MONTH_DAYS = 30


class Judge(logging.Handler):
    def __init__(self, world: World) -> None:
        super().__init__(logging.ERROR)
        truth = self.truth = Truth(world)
        self.limits = Limits(world, truth)
        self._world, self._nights, self._alerts = (
            world,
            Nights(world, truth),
            FalseAlerts(world, truth),
        )
        self._errors: list[str] = []
        self._guests: dict[SimulatedCar, float] = {}  # when each came
        self._discharged: dict[SimulatedCar, str] = {}
        self._boots = 0

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if error and not isinstance(error, InjectedError):
            self._errors.append(f"{iso(self._world.now, ZONE)}: {self.format(record)}")

    def watch(self, faults: Iterable[str]) -> None:
        world = self._world
        booted, self._boots = self._boots != world.computer.boots, world.computer.boots
        self.truth.update([*faults, *["boot"] * booted])
        for criterion in (self.limits, self._nights, self._alerts):
            criterion.watch()
        if guest := world.car.guest:
            self._guests.setdefault(guest, world.now)
            if guest.exported_kwh:
                self._discharged[guest] = (
                    f"{iso(self._guests[guest], ZONE)}: it lost {guest.exported_kwh:.2f} kWh"
                )

    def conclude(self, report: Report, days: int) -> None:
        world, nights, limits, alerts = self._world, self._nights, self.limits, self._alerts
        report.none("unhandled errors", self._errors)
        misuses = {misuse for device in world.hardware.devices for misuse in device.violations}
        report.none("misuses of a device", sorted(misuses))

        report.note("nights", nights.count)
        report.note("short nights with an alert in time", nights.warned)
        report.none("short nights with no alert in time", nights.silent)
        for why, count in nights.apart.items():
            report.note(f"apart: short nights where {why}", count)

        report.note("guests", len(self._guests))
        discharged = list(self._discharged.values())
        if world.setup.vehicle == "none":
            report.note("apart: guests discharged with no vehicle back end", len(discharged))
            discharged = []
        report.none("guests discharged", discharged)

        report.note("minutes plugged in under a limit", round(limits.limited_s / MINUTE_S))
        report.note("longest reaction to a limit, s", round(limits.longest_s))
        report.none("limits broken", limits.breaches)
        for why, seconds in limits.apart_s.items():
            report.note(f"apart: minutes above a limit while {why}", round(seconds / MINUTE_S, 1))

        report.note("true alerts", alerts.true.total())
        report.note("false alerts", len(alerts.cases))
        if len(alerts.cases) >= days / MONTH_DAYS:
            report.failures["false alerts"] = alerts.cases
        for why, count in alerts.apart.items():
            report.note(f"apart: {why}", count)
