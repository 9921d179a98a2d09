"""An immutable copy of the core's state, for status, pages and metrics. Any thread may read it."""

import math
from dataclasses import dataclass

from controller.config import Config
from controller.control.car.state import Car
from controller.control.commands.active import ActiveCommand
from controller.control.commands.audit import EndedCommand
from controller.control.constraints import Constraints
from controller.control.core import Core
from controller.control.history.savings import Day
from controller.control.house.following import FOLLOWING
from controller.control.house.state import HouseReading
from controller.control.plan import Plan
from controller.control.reasons import Reason
from controller.control.status.alerts import alerts_of
from controller.control.switch import Switch
from controller.prices.series import PriceSeries
from controller.time import DAY_S


@dataclass(frozen=True, eq=False)
class View:
    wall: float
    mono: float
    car: Car
    set_kw: float
    reason: Reason
    switch: Switch
    constraints: Constraints
    prices: PriceSeries
    plan: Plan | None
    alerts: dict[str, str]
    days: tuple[Day, ...]
    solves: int
    fallback_start: float | None  # as the charger has confirmed it
    fallback_tested: bool
    reports: tuple[EndedCommand, ...]  # for the operator, and not yet delivered
    house: HouseReading | None = None  # unless the meter is silent
    surplus_kw: float | None = None

    @property
    def config(self) -> Config:
        return self.constraints.config

    @property
    def caution(self) -> str:
        return self.constraints.commands.caution or self.config.driver.caution

    @property
    def held_by_site_limit(self) -> bool:
        """By a grid limit on the whole house, and not by one on the car alone."""
        constraints = self.constraints
        if self.reason is not Reason.LIMIT or not constraints.config.house:
            return False
        in_force = constraints.commands.at(self.wall)
        if self.set_kw < 0:
            return constraints.permitted(constraints.levels_kw[0], in_force) < self.set_kw
        has_cap = min(in_force.site_max_kw, in_force.site_max_export_kw) < math.inf
        return has_cap and constraints.permitted(constraints.top_kw, in_force) > self.set_kw

    @property
    def follows_meter(self) -> bool:
        """The setpoint may change with any reading of the house's meter."""
        return self.reason in (*FOLLOWING, Reason.FUSE) or self.held_by_site_limit

    @property
    def commands(self) -> list[ActiveCommand]:
        """Those that still ask for something. Of a schedule, only the steps of the next day."""
        return [
            command
            for command in self.constraints.commands.items
            if not command.dropped
            and command.window[1] > self.wall
            and (command.schedule is None or command.window[0] < self.wall + DAY_S)
            and (not command.due or command.days or command.due > self.switch.settled)
        ]


def view_of(core: Core) -> View:
    surplus_kw = core.house.surplus_kw(core.now.mono) if core.house else None
    return View(
        wall=core.now.wall,
        mono=core.now.mono,
        car=core.estimator.car,
        set_kw=core.set_kw,
        reason=Reason.WAKING if core.flow_check.waking(core.now.mono) else core.switch.reason,
        switch=core.switch,
        constraints=core.constraints,
        prices=core.prices.series,
        plan=core.replanner.plan,
        alerts=alerts_of(core),
        days=tuple(core.autosave.accounts.days.values()),
        solves=core.replanner.solves,
        fallback_start=core.estimator.reading("charger", core.now.mono).fallback_start,
        fallback_tested=core.output.features.fallback_tested,
        house=core.house.meter.reading if core.house and surplus_kw is not None else None,
        surplus_kw=surplus_kw,
        reports=core.reports,
    )
