"""A frozen picture of the core, for status, pages and metrics. Any thread may read it."""

from dataclasses import dataclass

from controller.config import Config
from controller.control.car.state import Car
from controller.control.commands.agenda import Order
from controller.control.core import Core
from controller.control.display.alerts import alerts_of
from controller.control.plan import Plan
from controller.control.reasons import Reason
from controller.control.records.ledger import Day
from controller.control.rules import Rules
from controller.control.switch import Switch
from controller.prices.series import PriceSeries


@dataclass(frozen=True, eq=False)
class View:
    wall: float
    mono: float
    car: Car
    set_kw: float
    reason: Reason
    switch: Switch
    rules: Rules
    prices: PriceSeries
    plan: Plan | None
    alerts: dict[str, str]
    days: tuple[Day, ...]
    solves: int

    @property
    def config(self) -> Config:
        return self.rules.config

    @property
    def caution(self) -> str:
        return self.rules.agenda.caution or self.config.driver.caution

    @property
    def orders(self) -> list[Order]:
        """Those that still ask for something."""
        return [
            order
            for order in self.rules.agenda.orders
            if order.kind != "ready_by" or order.days or order.due > self.switch.settled
        ]


def view_of(core: Core) -> View:
    return View(
        wall=core.now.wall,
        mono=core.now.mono,
        car=core.tracker.car,
        set_kw=core.set_kw,
        reason=Reason.WAKING if core.supervisor.waking(core.now.mono) else core.switch.reason,
        switch=core.switch,
        rules=core.rules,
        prices=core.market.known,
        plan=core.adviser.plan,
        alerts=alerts_of(core),
        days=tuple(core.logbook.days.values()),
        solves=core.adviser.solves,
    )
