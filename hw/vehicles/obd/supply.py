"""What the 12 V supply says of the car, judged against the level at which this car rests.

A raised supply shows that the converter runs: on the road, but also while the locked car charges
or preheats. A supply at rest proves less, since running cars let it fall that far for minutes.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable

from hw.device_memory import DeviceMemory
from hw.vehicles.obd.signals import PLAUSIBLE

FLOOR_V = 11.5  # the battery is nearly flat
LEAD_ACID_V = 12.5
HIGHEST_RESTING_V = 13.7
STEP_V = 0.3
RAISED_V = 0.5  # a battery that was just charged stays a little under this
SURELY_RAISED_V = 1.0
CONFIRM_CHANGE_V = 0.2

GLITCH_S = 300.0
SAMPLE_EVERY_S = 300.0
RECENT_SAMPLES, FIRST_SAMPLES, REMEMBERED_SAMPLES, MAX_SAMPLES = 6, 12, 144, 576
SAVE_EVERY_S = 6 * 3600.0
STUCK_AT_REST_S, STUCK_RAISED_S, STUCK_UNPROVEN_S = 30.0, 3600.0, 86400.0


def measure(read: Callable[[], float | None], before: float | None) -> float | None:
    """Adapters give a false value now and then, so a change takes the median of three."""
    volts = read()
    if volts == before or (volts and before and abs(volts - before) < CONFIRM_CHANGE_V):
        return volts
    return sorted([volts, read(), read()], key=lambda value: -1 if value is None else value)[1]


def is_plausible(volts: float) -> bool:
    low, high = PLAUSIBLE["supply_v"]
    return low <= volts <= high


class RestingLevel:
    """The median of the last two days in which the car was not known to run or charge."""

    def __init__(self, memory: DeviceMemory, guess_v: float) -> None:
        self._memory = memory
        self._samples: deque[float] = deque(maxlen=MAX_SAMPLES)
        self._sampled_at = self._saved_at = -math.inf
        self.volts = guess_v
        saved = memory.get("resting_v")
        if isinstance(saved, float) and is_plausible(saved) and saved <= HIGHEST_RESTING_V:
            self._samples.extend([saved] * REMEMBERED_SAMPLES)
            self.volts = saved

    def add(self, now: float, volts: float) -> None:
        if volts > HIGHEST_RESTING_V or now - self._sampled_at < SAMPLE_EVERY_S:
            return
        self._sampled_at = now
        self._samples.append(volts)
        if len(self._samples) < FIRST_SAMPLES:
            return
        usual = statistics.median_low(self._samples)
        if len(self._samples) == FIRST_SAMPLES:  # so that one long charge cannot outvote it
            self._samples.extendleft([usual] * REMEMBERED_SAMPLES)
        # A level that is set too high hides trips, so a lower one counts within minutes.
        self.volts = min(usual, statistics.median_high(list(self._samples)[-RECENT_SAMPLES:]))
        if now - self._saved_at >= SAVE_EVERY_S:
            self._saved_at = now
            self._memory.set("resting_v", usual)


class SupplyMonitor:
    def __init__(self, memory: DeviceMemory, min_voltage: float | None, switched: bool) -> None:
        self.floor_v = FLOOR_V if min_voltage is None else min_voltage
        guess_v = LEAD_ACID_V if min_voltage is None else min_voltage - STEP_V
        self.resting = RestingLevel(memory, guess_v)
        self.volts: float | None = None
        self.raised: bool | None = None  # None without a working voltmeter
        self.rose_at = -math.inf
        self._memory = memory
        self._switched = switched
        self._lowest_v = math.inf
        self._changed_at = -math.inf
        self._glitch_at = math.inf

    @property
    def too_low(self) -> bool:
        return self.raised is not None and self.volts is not None and self.volts < self.floor_v

    @property
    def surely_raised(self) -> bool:
        """Higher than any battery stays by itself."""
        level_v = max(self.resting.volts, LEAD_ACID_V) + SURELY_RAISED_V
        return bool(self.raised) and round((self.volts or 0) - level_v, 2) >= 0

    def update(self, now: float, volts: float | None, busy: bool) -> None:
        """`busy` says that the car is known to run or charge."""
        if self._switched:  # all that it tells is whether the ignition is on
            self.volts, self.raised = volts, None if volts is None else is_plausible(volts)
        elif volts is not None and is_plausible(volts):
            self._glitch_at = math.inf
            self._judge(now, volts, busy)
        else:
            self._glitch_at = min(now, self._glitch_at)
            if now - self._glitch_at >= GLITCH_S:
                self.volts = self.raised = None

    def note_start(self, now: float) -> None:
        """The car was found running or charging, which a working voltmeter would have shown."""
        flat_s = STUCK_RAISED_S if self.raised else STUCK_AT_REST_S
        if not self._switched and self.raised is not None and now - self._changed_at >= flat_s:
            self._memory.set("stuck_v", self.volts)

    def _judge(self, now: float, volts: float, busy: bool) -> None:
        before_v, self.volts = self.volts, volts
        if volts != before_v:
            self._changed_at = now
            if before_v is not None:
                self._memory.set("voltmeter_moves", True)
                self._memory.set("stuck_v", None)
        unproven = self.raised or not self._memory.get("voltmeter_moves")
        if unproven and now - self._changed_at >= STUCK_UNPROVEN_S:
            self._memory.set("stuck_v", volts)
        if volts == self._memory.get("stuck_v"):
            self.raised = None
            return
        rest_v = self.resting.volts
        # The lowest level since the converter stopped lets a smaller step count as well.
        threshold_v = min(max(self._lowest_v, rest_v) + STEP_V, rest_v + RAISED_V)
        was_raised, self.raised = self.raised, volts >= round(threshold_v, 2)
        stepped = before_v is not None and round(volts - before_v, 2) >= RAISED_V
        if self.raised and (was_raised is False or stepped):
            self.rose_at = now
        running = busy or volts >= round(rest_v + RAISED_V, 2)
        self._lowest_v = math.inf if running else min(volts, self._lowest_v)
        if not busy:
            self.resting.add(now, volts)
