"""Measures where the car differs from its configuration: size, phases, rate and its own limit."""

import math
import statistics
from dataclasses import replace

from controller.control.car.estimate import CarEstimator
from controller.control.car.flow_check import AT_LIMIT_POINTS, TAPER_SOC, FlowCheck
from controller.control.car.state import Calibration, Car, SessionFacts
from controller.control.constraints import REACTION_S, Constraints
from controller.time import HOUR_S, MINUTE_S
from hw.devices import Capabilities

CAPACITY_POINTS = 15  # the rise that makes one sample; whole points make a smaller one coarse
CAPACITY_SAMPLES = 5
CAPACITY_TOLERANCE = 0.15  # the charging efficiency is not known better than this
CAPACITY_RANGE = 3  # beyond this many times the configured size, the meter is more likely wrong
LINEAR_SOC = 95

METER_TOLERANCE, METER_NOISE_KW = 1.02, 0.05
HIGH_VOLTAGE = 1.12  # the mains and the meter explain this many times the setpoint
ROUNDED_UP = 1.5  # and a charger with few currents this many, if it rounds up to its highest
PHASE_TOLERANCE = 0.1
BULK_SOC = 88  # no taper is expected below it

RATE_WINDOW_S = 5 * MINUTE_S
RATE_POINTS = 6  # the expected rise over which the real one is judged
METERED_SLOW, RISING_SLOW = 0.9, 0.75  # shares of the expected rate
LOWEST_SHARE = 0.1  # less is a car asleep
RATE_STEP = 0.1  # a smaller change is not worth a new plan

LOWEST_LIMIT_SOC = 50
USUAL_LIMIT_SOC = 79  # from here a car that never starts is more likely at its limit than asleep


class Calibrator:
    def __init__(
        self, saved: Calibration | None, capabilities: Capabilities, capacity_kwh: float
    ) -> None:
        configured = capacity_kwh, capabilities.levels_kw[-1], float(capabilities.phases)
        fits = saved is not None and saved.configured == configured
        self.calibration = saved if saved and fits else Calibration(configured)
        self.session = SessionFacts()
        self._phases = capabilities.phases
        self._set_kw, self._set_at = 0.0, -math.inf
        self._capacity_from: float | None = None
        self._capacity_kwh_in = 0.0
        self._ramping = True
        self._excess = 0.0, 0.0  # the power set and drawn at the last step down
        self._reading: tuple[float, float] | None = None
        self._meter_share = self._rise_share = 1.0
        self._restart_rate(None)

    def new_session(self) -> None:
        self.session = SessionFacts()
        self._meter_share = self._rise_share = 1.0

    def resume(self, stopped_at_soc: float | None) -> None:
        """Take over from before a restart in the same session."""
        self.session = replace(self.session, stopped_at_soc=stopped_at_soc)

    def retry_own_limit(self) -> None:
        """The driver may have raised it."""
        self.session = replace(self.session, stopped_at_soc=None)

    def advance(self, estimator: CarEstimator, constraints: Constraints, elapsed_s: float) -> None:
        """Account for the time since the last event."""
        car, hours = estimator.car, elapsed_s / HOUR_S
        if estimator.unasked and not car.guest:
            self._capacity_from = None  # the meter may be stuck
        elif estimator.swap_check.due or (car.at_our_charger and not estimator.meters_our_car):
            self._capacity_from = None
        elif car.at_our_charger and car.power_kw is not None and car.power_kw >= 0:
            self._capacity_kwh_in += car.power_kw * hours
        elif car.at_our_charger is not False or car.plugged:
            self._capacity_from = None  # energy may have moved unmetered
        self._rate_s += elapsed_s
        self._expected_kwh += constraints.usual_kw(self._set_kw, car.soc or 0) * hours
        self._metered_kwh += (car.power_kw or 0) * hours

    def observe(
        self,
        estimator: CarEstimator,
        constraints: Constraints,
        set_kw: float,
        limit_kw: float,
        mono: float,
    ) -> None:
        car = estimator.car
        # A charger that cannot be reached may offer nothing, which says nothing of the car.
        offered = (car.at_our_charger or car.guest) and not estimator.error("charger", mono)
        if set_kw != self._set_kw or not offered:
            self._set_kw, self._set_at = set_kw, mono
        self._measure_capacity(estimator, constraints)
        if math.isinf(limit_kw) and self.session.draw_factor != 1:
            self.session = replace(self.session, draw_factor=1.0)
        if set_kw > 0 and car.power_kw and estimator.metered_at - self._set_at >= REACTION_S:
            self._measure_draw(car, car.power_kw, constraints, limit_kw)
        # The time up to the first settled report was counted at the power before it.
        known_at = mono if car.power_kw is None else estimator.metered_at
        was_ramping, self._ramping = self._ramping, known_at - self._set_at < REACTION_S
        ramping = was_ramping or self._ramping
        if set_kw <= 0 or ramping or car.guest or (car.soc or 0) >= BULK_SOC:
            self._restart_rate(car)
        else:
            self._measure_rate(car, constraints)
        limit_soc = self.calibration.own_limit_soc or math.inf
        if (
            car.at_our_charger
            and not car.soc_estimated
            and (car.soc or 0) > limit_soc + AT_LIMIT_POINTS
        ):
            self.calibration = replace(self.calibration, own_limit_soc=None, last_stop_soc=None)
        if (car.soc or 0) > (self.session.stopped_at_soc or math.inf) + AT_LIMIT_POINTS:
            self.retry_own_limit()

    def note_deep_sleep(self, car: Car, flow: FlowCheck) -> None:
        """Fresh offers do not wake it. If it was paused from the start, that may be why."""
        if not flow.has_drawn and (car.soc or 100) < USUAL_LIMIT_SOC:
            self.calibration = replace(self.calibration, needs_first_charge=True)

    def explain_refusal(self, car: Car, flow: FlowCheck) -> bool:
        """The car takes no power, whatever is tried. True if that is its own charge limit."""
        if car.soc is None:
            return flow.stopped_by_itself  # with nothing to go by, it has most likely finished
        soc, known = car.soc, self.calibration

        def near(level: float | None, points: float = AT_LIMIT_POINTS) -> bool:
            return level is not None and abs(soc - level) <= points

        if near(self.session.stopped_at_soc):
            return True
        # Drivers mostly choose a round figure. Any other shows by coming twice.
        is_round = near(round(soc, -1), 1.2) or near(5 * round(soc / 5), 0.5)
        is_limit = near(known.own_limit_soc) or (is_round and soc >= USUAL_LIMIT_SOC)
        if flow.stopped_by_itself and soc >= LOWEST_LIMIT_SOC:
            is_limit = is_limit or is_round or near(known.last_stop_soc)
            if car.soc_estimated:
                is_limit = is_limit or soc >= USUAL_LIMIT_SOC - 5  # it may be off by that much
            else:
                limit_soc = float(round(soc)) if is_limit else known.own_limit_soc
                self.calibration = replace(known, own_limit_soc=limit_soc, last_stop_soc=soc)
        # So near the top it may be full, since no meter can contradict a reading that is a bit low.
        if is_limit := is_limit or soc >= TAPER_SOC:
            self.session = replace(self.session, stopped_at_soc=soc)
        return is_limit

    def _measure_capacity(self, estimator: CarEstimator, constraints: Constraints) -> None:
        """Between two readings, which for a car that is silent when parked are a night apart."""
        reading = estimator.soc_estimate.last_reading
        if estimator.soc_estimate.doubt:
            self._capacity_from = None
        if reading is None or reading == self._reading or estimator.car.soc_estimated:
            return
        self._reading, soc = reading, reading[0]
        points = 0.0 if self._capacity_from is None else soc - self._capacity_from
        if points >= CAPACITY_POINTS and soc <= LINEAR_SOC:
            efficiency = constraints.battery.charge_efficiency
            self._add_capacity(100 * self._capacity_kwh_in * efficiency / points)
        if not 0 < points < CAPACITY_POINTS or not estimator.car.at_our_charger:
            keeps_counting = (
                points == 0 and self._capacity_from is not None and estimator.grid_kw > 0
            )
            if not keeps_counting:
                self._capacity_from, self._capacity_kwh_in = soc, 0.0

    def _add_capacity(self, kwh: float) -> None:
        known = self.calibration
        configured_kwh = known.configured[0]
        if not 1 / CAPACITY_RANGE <= kwh / configured_kwh <= CAPACITY_RANGE:
            return
        samples = (*known.capacity_samples_kwh, round(kwh, 1))[-CAPACITY_SAMPLES:]
        # The lower middle one, as heating the car makes a sample too large.
        median_kwh = statistics.median_low(samples)
        differs = abs(median_kwh / configured_kwh - 1) > CAPACITY_TOLERANCE
        self.calibration = replace(
            known, capacity_samples_kwh=samples, capacity_kwh=median_kwh if differs else None
        )
        self._rise_share = 1.0
        self._restart_rate(None)

    def _measure_draw(
        self, car: Car, power_kw: float, constraints: Constraints, limit_kw: float
    ) -> None:
        factor = power_kw / self._set_kw
        phases, below_top = factor * self._phases, power_kw < 0.9 * constraints.top_kw
        if power_kw > max(limit_kw * METER_TOLERANCE, limit_kw + METER_NOISE_KW):
            self._step_down(power_kw, below_top)
        unclipped = below_top and (car.soc or 100) < BULK_SOC
        if unclipped and not car.guest and abs(phases - round(phases)) <= PHASE_TOLERANCE:
            phase_factor = max(min(round(phases), 3) / self._phases, 1.0)
            self.calibration = replace(self.calibration, phase_factor=phase_factor)

    def _step_down(self, power_kw: float, below_top: bool) -> None:
        """The car's own maximum may hide extra phases, and each try takes a reaction time."""
        factor, before = power_kw / self._set_kw, self.session.draw_factor
        set_kw, drawn_kw = self._excess
        if before > 1 and self._set_kw < set_kw and power_kw * METER_TOLERANCE >= drawn_kw:
            factor = max(factor, 3 / self._phases)  # the last step had no effect
        elif factor > (HIGH_VOLTAGE if below_top else ROUNDED_UP) and self._phases < 3:
            factor = max(factor, math.ceil(factor * self._phases - PHASE_TOLERANCE) / self._phases)
        self._excess = self._set_kw, power_kw
        self.session = replace(self.session, draw_factor=max(factor, before))

    def _restart_rate(self, car: Car | None) -> None:
        self._rate_s = self._expected_kwh = self._metered_kwh = 0.0
        self._rise_from = car.soc if car and not car.soc_estimated else None
        self._rise_expected_kwh = 0.0

    def _measure_rate(self, car: Car, constraints: Constraints) -> None:
        if self._rate_s < RATE_WINDOW_S or not self._expected_kwh:
            return
        if car.power_kw is not None:
            self._meter_share = _share(self._metered_kwh / self._expected_kwh, METERED_SLOW)
        self._rise_expected_kwh += self._expected_kwh
        self._rate_s = self._expected_kwh = self._metered_kwh = 0.0
        points = constraints.soc_per_s(self._rise_expected_kwh) * HOUR_S
        if car.soc is None or car.soc_estimated or self._rise_from is None:
            self._restart_rate(car)
        elif points >= RATE_POINTS:
            self._rise_share = _share((car.soc - self._rise_from) / points, RISING_SLOW)
            self._restart_rate(car)
        share, before = min(self._meter_share, self._rise_share), self.session.rate_share
        if share != before and (share == 1 or abs(share / before - 1) > RATE_STEP):
            self.session = replace(self.session, rate_share=share)


def _share(measured: float, slow: float) -> float:
    return measured if LOWEST_SHARE <= measured < slow else 1.0
