"""Publishes the car's bid, the compact form of its flexibility, whenever that has changed."""

from collections.abc import Callable
from dataclasses import replace

from controller.control.bid import Bid, make_bid
from controller.control.commands.active import ActiveCommands
from controller.control.history.booking import EARLIEST
from controller.control.plan import make_plan
from controller.control.status.view import View
from controller.planning.policy import Policy
from controller.service.mqtt.bid_message import message_of
from controller.service.mqtt.gateway import Gateway
from controller.service.workers import Job
from controller.time import HOUR_S, MINUTE_S

WHILE_DRAWING_S, WHILE_WANTING_S, OTHERWISE_S = 15 * MINUTE_S, 30 * MINUTE_S, HOUR_S
PLAN_PATIENCE_S = 20
POWER_STEP_KW = 0.9  # a smaller change waits for the next message


class BidSender:
    def __init__(self, gateway: Gateway, on_planner_thread: Callable[[Job], None]) -> None:
        self._gateway, self._on_planner_thread = gateway, on_planner_thread
        self._asked: tuple[object, ...] = ()
        self._asked_at = 0.0
        self._power_kw = 0.0
        self._waiting_since: float | None = None
        # The rest is set on the planner's thread.
        self._wants = False
        self._policy: Policy | None = None
        self._solved_for: tuple[object, ...] = ()

    def show(self, view: View) -> None:
        if not self._gateway.link.connected or view.wall < EARLIEST:
            return
        car, power_kw = view.car, view.car.power_kw or 0.0
        state = (
            (car.at_our_charger is False, car.guest, car.fault, car.wants_first_charge),
            (car.soc is None or car.soc < view.constraints.battery.reserve_soc, view.switch.full),
            (view.plan is None, car.power_kw is None, view.constraints.draw_factor),
            view.constraints.load_kw is None,
            (view.constraints.commands, view.prices, view.config, self._gateway.refreshes),
        )
        period_s = WHILE_DRAWING_S if power_kw else WHILE_WANTING_S if self._wants else OTHERWISE_S
        is_due = (
            state != self._asked
            or view.mono - self._asked_at >= period_s
            or abs(power_kw - self._power_kw) >= POWER_STEP_KW
        )
        if is_due and not self._waits_for_plan(view):
            self._asked, self._asked_at, self._power_kw = state, view.mono, power_kw
            self._on_planner_thread(lambda: self._send(view))

    def _waits_for_plan(self, view: View) -> bool:
        """One that is on its way would change the bid again within seconds."""
        request = view.plan.request if view.plan else None
        is_current = request and request.constraints.commands is view.constraints.commands
        if (request and is_current and request.known is view.prices) or not _plans(view):
            self._waiting_since = None
            return False
        if self._waiting_since is None:
            self._waiting_since = view.mono
        return view.mono - self._waiting_since < PLAN_PATIENCE_S

    def _send(self, view: View) -> None:
        bid = self._bid(view)
        self._wants = bool(bid.blocks)
        self._gateway.retain("grid/bid", message_of(bid, view).model_dump_json())

    def _bid(self, view: View) -> Bid:
        others = view.constraints.commands.without(lambda command: command.schedule is not None)
        free = replace(view.constraints, commands=others, policy=self._free_policy(view, others))
        return make_bid(free, view.car, view.switch, view.wall, view.mono)

    def _free_policy(self, view: View, others: ActiveCommands) -> Policy | None:
        """The policy with no schedule. A new schedule, or time passing, needs no new one."""
        if view.plan is None or not _plans(view):
            self._policy, self._solved_for = None, ()
            return None
        request = view.plan.request
        given = request.constraints
        inputs = (others, request.known, given.habits, given.battery, given.plugged_at, view.config)
        age_s = view.wall - self._policy.start if self._policy else HOUR_S
        if not any(command.schedule for command in given.commands.items):
            self._policy, self._solved_for = view.plan.policy, inputs
        elif inputs != self._solved_for or not 0 <= age_s < HOUR_S:
            self._policy = None  # so that two are not in memory beside the plan's own
            plan = make_plan(replace(request, constraints=replace(given, commands=others)))
            self._policy, self._solved_for = plan.policy if plan else None, inputs
        return self._policy


def _plans(view: View) -> bool:
    car = view.car
    return car.soc is not None and car.at_our_charger is not False and not car.fault
