"""What the charger is told: a power with the end of its pause, a release, or a reset."""

import math
from typing import NamedTuple

from controller.control.car.calibration import Calibrator
from controller.control.car.estimate import CarEstimator
from controller.control.car.flow_check import FlowCheck, FlowOutcome
from controller.control.car.soc_estimate import SocDoubt
from controller.control.car.state import Car
from controller.control.constraints import Constraints
from controller.control.events import Now, Release, SetPower
from controller.control.fallback import fallback_for
from controller.control.plan import Plan
from controller.time import HOUR_S

RESET_EVERY_S = 6 * HOUR_S  # a restarting charger may look like a new plug-in


class ChargerFeatures(NamedTuple):
    """The optional protocols of `hw.devices` that the charger implements."""

    resets: bool = False
    holds_fallback: bool = False
    fallback_tested: bool = False


NO_FEATURES = ChargerFeatures()


class ChargerOutput:
    def __init__(self, stationary: bool, features: ChargerFeatures) -> None:
        self.stationary, self.features = stationary, features
        self.last: SetPower | Release | None = None
        self.flow_check = FlowCheck()
        self._reset_at = -math.inf

    def set_kw(self, constraints: Constraints) -> float:
        if isinstance(self.last, SetPower):
            return self.last.kw
        return constraints.top_kw if self.last and not self.stationary else 0.0

    def check_flow(
        self,
        constraints: Constraints,
        estimator: CarEstimator,
        calibrator: Calibrator,
        decided_kw: float,
        mono: float,
    ) -> bool:
        """True if the charger must be reset to wake the car."""
        flow, car = self.flow_check, estimator.car
        if estimator.soc_estimate.doubt is SocDoubt.UNCONFIRMED and decided_kw > 0:
            flow.wake_once(mono)
        reachable = not estimator.error("charger", mono)
        outcome = flow.watch(car, decided_kw, reachable, constraints, mono)
        if outcome is FlowOutcome.GAVE_UP and calibrator.explain_refusal(car, flow):
            flow.refusing = False
        if outcome is FlowOutcome.WANTS_RESET:
            calibrator.note_deep_sleep(car, flow)
            if self.features.resets and mono - self._reset_at >= RESET_EVERY_S:
                self._reset_at = mono
                return True
        return False

    def power_kw(self, decided_kw: float, mono: float) -> float:
        return 0.0 if self.flow_check.waking(mono) else decided_kw

    def update(
        self,
        constraints: Constraints,
        car: Car,
        decided_kw: float,
        plan: Plan | None,
        now: Now,
    ) -> SetPower | Release | None:
        """What to send, if that has changed."""
        # A wallbox is left on while the car is out, in case the car comes home to a dead computer.
        hands_off = car.away or car.dc or (self.stationary and car.at_our_charger is False)
        before, kw, wall = self.last, self.power_kw(decided_kw, now.mono), now.wall
        if hands_off and not car.guest:
            self.release(constraints, car, wall)
        elif kw == 0 and self.features.holds_fallback:
            # A car that is not there, or must be woken, may need power as soon as it can have it.
            planned = car.at_our_charger is not False and decided_kw == 0
            soc = car.soc if planned else None
            held = before.fallback if isinstance(before, SetPower) else None
            self.last = SetPower(kw, fallback_for(constraints, soc, plan, held, wall))
        else:
            self.last = SetPower(kw, None)
        return None if self.last == before else self.last

    def release(self, constraints: Constraints, car: Car, wall: float) -> Release:
        in_force = constraints.commands.at(wall)
        max_kw = constraints.within_house(in_force, None).max_kw  # it will see no meter
        elsewhere = (car.away or car.dc) and not self.stationary
        unlimited = elsewhere or math.isinf(max_kw)
        self.last = Release(None if unlimited else max_kw / constraints.draw_factor)
        return self.last
