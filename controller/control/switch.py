"""The rules that spare the contactor and the car: minimum times, few starts, a random delay."""

import math
import random
from dataclasses import dataclass, replace

from controller.config.sections import ChargerSection
from controller.control.reasons import Reason

EARLY_STARTS = 2
SPARE_STARTS = 2  # following the house's meter leaves these for the plan
CALM_S = 3600  # a rest this long allows early starts again


@dataclass(frozen=True, slots=True)
class Switch:
    """The setpoint, and what must be remembered for one plug-in. Timers are monotonic."""

    kw: float = 0.0
    reason: Reason = Reason.STARTING
    starts: int = 0
    held_until: float = -math.inf  # the end of the minimum on or off time
    delayed_until: float | None = None
    full: bool = False  # it reached max_soc and has not fallen clearly below it since
    settled: float = -math.inf  # wall time; a ready_by due up to then needs nothing more
    early_starts: int = 0  # recent ones that cut the minimum off time short
    fills: int = 0  # how often it has reached max_soc, with no discharge in between
    turning_since: float | None = None  # the house's meter has since called for a start or a stop
    changes_until: float = -math.inf  # each change that follows the meter puts this later

    def set_to(self, kw: float, reason: Reason, mono: float, settings: ChargerSection) -> "Switch":
        """Switch at once, whatever the timers say."""
        if kw == self.kw and reason is self.reason and self.delayed_until is None:
            return self
        starts, held_until, early = self.starts, self.held_until, self.early_starts
        if kw != 0 and kw * self.kw <= 0:
            early = 0 if mono > held_until + CALM_S else early + (mono < held_until)
            starts, held_until = starts + 1, mono + settings.min_on_s
        elif kw == 0 and self.kw != 0:
            held_until = mono + settings.min_off_s
        fills = 0 if kw < 0 else self.fills
        turning = self.turning_since if (kw == 0) == (self.kw == 0) else None
        kept = self.full, self.settled, early, fills, turning, self.changes_until
        return Switch(kw, reason, starts, held_until, None, *kept)

    def not_turning(self) -> "Switch":
        return self if self.turning_since is None else replace(self, turning_since=None)


def restrain(
    switch: Switch, kw: float, mono: float, settings: ChargerSection
) -> tuple[float, Reason] | None:
    """What must be done in place of going to `kw`, if the minimum times or the cap forbid that."""
    if kw * switch.kw > 0 or kw == switch.kw:
        return None
    if mono < switch.held_until:
        return switch.kw, Reason.MIN_ON if switch.kw else Reason.MIN_OFF
    if out_of_starts(switch, kw, settings):
        stays_on = switch.starts >= settings.max_starts
        return switch.kw if stays_on else 0.0, Reason.LAST_START
    if kw * switch.kw < 0 and settings.min_off_s > 0:
        return 0.0, Reason.MIN_OFF
    return None


def must_rest(switch: Switch, kw: float, mono: float) -> bool:
    """An urgent start may cut the minimum off time short, but not again and again."""
    resting = switch.kw == 0 and mono < switch.held_until
    return kw != 0 and resting and switch.early_starts >= EARLY_STARTS


def out_of_starts(switch: Switch, kw: float, settings: ChargerSection) -> bool:
    """Whether going to `kw` would leave no start with which to charge.

    So the last run goes on until the battery is full. If a limit or the driver cuts it short, it
    may resume: one start too many is better than an empty car.
    """
    starts_left = settings.max_starts - switch.starts
    if kw < 0 <= switch.kw:
        return starts_left < 2
    return kw == 0 < switch.kw and starts_left < 1


def delay_start(switch: Switch, mono: float, settings: ChargerSection, seed: int) -> Switch | None:
    """The waiting switch, or None once the delay is over. Seeded, so that the plan foresees it."""
    if switch.delayed_until is not None:
        return switch if mono < switch.delayed_until else None
    delay_s = random.Random(seed + switch.starts).uniform(0, settings.random_delay_s)
    return replace(switch, reason=Reason.RANDOM_DELAY, delayed_until=mono + delay_s)
