"""Decides when to solve again, and looks up the current plan's policy."""

import math

from controller.control.decision import PolicyPower
from controller.control.events import Now, PlanMade
from controller.control.plan import Plan
from controller.control.reasons import Reason
from controller.planning.policy import Worth
from controller.time import HOUR_S, MINUTE_S

BACKSTOP_S = HOUR_S + MINUTE_S  # the hourly job follows the wall clock, which may jump
RETRY_S = 5 * MINUTE_S
USABLE_S = 3 * HOUR_S
DRIFT_POINTS = 3


class Replanner:
    def __init__(self, patience_s: float) -> None:
        self.plan: Plan | None = None
        self.error: str | None = None
        self.solves = 0
        self._patience_s = patience_s  # how long to hold the switch for a plan that is on its way
        self._wanted = True
        self._busy = False
        self._asked = -math.inf
        self.worth: Worth | None = None  # as of the last `policy_kw`
        self._looked_up: tuple[float, float, float] | None = None  # minute, soc, power

    def renew(self, discard: bool = False) -> None:
        self._wanted = True
        if discard:
            self.plan = None

    def should_solve(self, soc: float, plugged: bool, now: Now) -> bool:
        """True means that the caller asks for a plan. There is one solve at a time."""
        age_s = now.mono - self._asked
        due = self._wanted or age_s >= (RETRY_S if self.error else BACKSTOP_S)
        if self.plan and not due and age_s >= MINUTE_S:
            planned = float(self.plan.soc_at(now.wall)) if plugged else self.plan.request.soc
            due = abs(soc - planned) > DRIFT_POINTS and (plugged or age_s >= RETRY_S)
        if self._busy or not due:
            return False
        self._wanted, self._busy, self._asked = False, True, now.mono
        return True

    def receive(self, made: PlanMade) -> None:
        self._busy, self.error, self._looked_up = False, made.error, None
        if not made.error:
            self.plan = made.plan
            self.solves += made.plan is not None

    def policy_kw(
        self, soc: float | None, running_kw: float, priced: bool, now: Now
    ) -> PolicyPower:
        if now.doubt:
            return Reason.NO_CLOCK
        plan = self.plan
        if plan and (now.mono - plan.request.mono > USABLE_S or soc is None):
            plan = self.plan = None
            self._wanted = True
        if plan is None or soc is None:
            return self._why_not(priced, now)
        # Once a minute, like the published plan. In between, the policy's edge would chatter.
        minute, last = now.wall // MINUTE_S, self._looked_up
        if last is None or last[0] != minute or abs(last[1] - soc) > DRIFT_POINTS:
            time = max(now.wall, plan.policy.start)
            last = self._looked_up = minute, soc, plan.policy.power_kw(time, soc, running_kw)
            self.worth = plan.policy.worth(time, soc, running_kw)
        return last[2]

    def _why_not(self, priced: bool, now: Now) -> Reason:
        if not priced:
            return Reason.NO_PRICES
        if self.error or (self._busy and now.mono - self._asked >= self._patience_s):
            return Reason.NO_PLAN
        return Reason.PLANNING if self._busy or self._wanted else Reason.NO_PRICES
