"""When the car may be asked. Only the 12 V supply and the charger are known without asking.

Those two decide when to start. From then on the car's own answers decide when to stop.
"""

import math
from collections import deque
from enum import Enum, auto
from typing import Protocol

from hw.clock import Clock
from hw.devices import Reading
from hw.links.pacing import patience_s
from hw.vehicles.obd.poller import Activity, charges, is_moving, on_cable
from hw.vehicles.obd.profile import Profile
from hw.vehicles.obd.supply import SupplyMonitor

NEVER = math.inf
ON_EVERY_S = 5.0
CHARGING_EVERY_S = 60.0

RETRIES, RETRY_EVERY_S = 2, 15.0
IDLE_S = 180.0
UNCHANGED_S = 1800.0
WATCH_S = 480.0  # a car stays awake for about this long after it was used
OFTEN_S, SELDOM_S, RARELY_S = 60.0, 300.0, 900.0
PREHEATING_S = 2400.0
ERRAND_S = 5400.0
WEAK_RISES, WEAK_RISES_WITHIN_S = 4, 3600.0

DEPARTURE_WITHIN_S = 600.0
DEPARTURE_HELD_S = 90.0
UNWATCHED_S = 15.0  # long enough to park and lock
IGNITION_PATIENCE_S = 600.0


class Ask(Enum):
    NOTHING = auto()
    PROBE = auto()  # one request, to see whether the car has woken or set off
    ROUND = auto()


class Gate(Protocol):
    @property
    def following(self) -> bool:
        """Whether the last answers still describe the car."""

    @property
    def found_off(self) -> bool:
        """Whether the car is known not to be running, whatever the supply's level."""

    def decide(self, now: float, charger: Reading) -> Ask:
        """Called with every measurement of the supply."""

    def learn(self, now: float, activity: Activity, reading: Reading) -> None:
        """Called after every probe or round."""


def gate_for(profile: Profile, supply: SupplyMonitor, clock: Clock) -> Gate:
    if profile.switched_supply:
        return IgnitionGate(supply, IGNITION_PATIENCE_S if profile.alarm else NEVER)
    if profile.alarm:
        return DepartureGate(supply, profile.proof_of_use, patience_s(UNWATCHED_S, clock))
    return SleepGate(supply)


class SleepGate:
    """For a car with no alarm: follow it while it is active, and probe it while it may start."""

    def __init__(self, supply: SupplyMonitor) -> None:
        self._supply = supply
        self._charger = Reading()  # its last reading while in reach
        self._activity = Activity.SILENT
        self._started = self._round_wanted = self._raised_when_active = False
        self._retries = 0
        self._round_every_s = self._probe_every_s = NEVER
        self._asked_at = self._event_at = self._rose_at = self._watch_until = -math.inf
        self._watched_at = self._retry_until = math.inf
        self._weak_rises: deque[float] = deque(maxlen=WEAK_RISES)
        self._confirming_stop = False
        self._progress: tuple[float | None, ...] = ()
        self._progress_at = -math.inf

    @property
    def following(self) -> bool:
        return self._round_every_s < NEVER

    @property
    def found_off(self) -> bool:
        """A running car answers, so silence counts while it is probed often enough."""
        if self.following or self._confirming_stop or self._activity is Activity.FAILED:
            return False
        return self._probe_every_s <= SELDOM_S and not self._supply.too_low

    def decide(self, now: float, charger: Reading) -> Ask:
        if now - self._watched_at > WATCH_S and self._supply.raised is False:
            # The adapter was out of reach, and the car has had time to fall asleep.
            self._activity, self._round_every_s, self._retries = Activity.SILENT, NEVER, 0
            self._round_wanted = self._confirming_stop = False
        if now > self._retry_until and self._supply.raised is False:
            self._retries, self._confirming_stop = 0, False  # so late, a retry would wake it
        self._watched_at = now
        self._watch_supply(now)
        self._watch_charger(now, charger)
        self._probe_every_s = self._probe_interval_s(now, charger)
        waited_s = now - self._asked_at
        if self._supply.too_low:
            return Ask.NOTHING
        if self._round_wanted:
            return Ask.ROUND
        if self.following:
            return Ask.ROUND if waited_s >= self._round_every_s else Ask.NOTHING
        due = self._probe_every_s < NEVER and waited_s >= self._probe_every_s
        return Ask.PROBE if due else Ask.NOTHING

    def learn(self, now: float, activity: Activity, reading: Reading) -> None:
        if self._is_stalled(now, reading) and activity.is_active:
            activity = Activity.OFF
        was_on = self._activity is Activity.ON or self._confirming_stop
        if self._round_wanted or self.following:
            self._retries, self._retry_until = RETRIES, now + WATCH_S
        else:
            self._retries -= 1
        self._activity, self._asked_at, self._round_wanted = activity, now, False
        if activity.is_active:
            self._event_at, self._watch_until = now, -math.inf
            self._raised_when_active = bool(self._supply.raised)
            self._weak_rises.clear()
        elif was_on and activity not in (Activity.SILENT, Activity.OFF):
            # Unless the supply has fallen too, it may only be waiting.
            fell = self._raised_when_active and self._supply.raised is False
            if activity is Activity.FAILED or not fell:
                self._watch_until = now + WATCH_S
        if activity not in (Activity.SILENT, Activity.FAILED):
            self._retries = 0
        self._confirming_stop = was_on and self._retries > 0
        self._round_every_s = self._round_interval_s(now)

    def _is_stalled(self, now: float, reading: Reading) -> bool:
        """A wrong flag must not flatten the 12 V battery, so it needs something else to agree."""
        before, self._progress = self._progress, (reading.soc, reading.odometer_km)
        changing = is_moving(reading.speed_kmh) or before != self._progress
        if changing or self._supply.raised or self._round_wanted or charges(self._charger):
            self._progress_at = now
        return now - self._progress_at >= UNCHANGED_S

    def _round_interval_s(self, now: float) -> float:
        activity, raised = self._activity, self._supply.raised
        if activity is Activity.ON:
            return ON_EVERY_S
        if activity in (Activity.SILENT, Activity.FAILED):
            return NEVER
        if activity is Activity.CHARGING or (raised and charges(self._charger)):
            return CHARGING_EVERY_S
        idle = raised and activity is not Activity.OFF and now - self._event_at < IDLE_S
        return ON_EVERY_S if idle and not self._charger.plugged else NEVER  # it may set off

    def _probe_interval_s(self, now: float, charger: Reading) -> float:
        raised, quiet_s = self._supply.raised, now - self._event_at
        if self._retries > 0:
            return RETRY_EVERY_S
        if on_cable(charger):
            return SELDOM_S if raised is not False and charges(charger) else NEVER
        if now < self._watch_until:
            return OFTEN_S
        if raised is False:
            return NEVER
        if raised is None:
            return SELDOM_S if quiet_s < ERRAND_S else RARELY_S
        if self._is_restless(now):
            return RARELY_S
        return OFTEN_S if quiet_s < PREHEATING_S else SELDOM_S  # setting off shows no new rise

    def _is_restless(self, now: float) -> bool:
        """Requests load the battery, and its recovery must not keep bringing on the next one."""
        recent = sum(now - rose_at < WEAK_RISES_WITHIN_S for rose_at in self._weak_rises)
        return recent >= WEAK_RISES and not self._supply.surely_raised

    def _watch_supply(self, now: float) -> None:
        supply = self._supply
        rose = supply.rose_at > self._rose_at or (not self._started and supply.raised is not False)
        self._started, self._rose_at = True, supply.rose_at
        if rose and not self.following and not supply.surely_raised:
            self._weak_rises.append(now)
        if rose and not self._is_restless(now):
            self._round_wanted, self._event_at = True, now

    def _watch_charger(self, now: float, charger: Reading) -> None:
        if charger.plugged is None and charger.charging is None and charger.power_kw is None:
            return  # out of reach, which says nothing of the car
        before, self._charger = self._charger, charger
        if before.plugged and charger.plugged is False:
            self._event_at, self._watch_until = now, now + WATCH_S
        changed = (before.plugged, charges(before)) != (charger.plugged, charges(charger))
        may_be_awake = self.following or self._supply.raised is not False or charges(charger)
        if changed and may_be_awake:
            self._round_wanted, self._event_at = True, now


class IgnitionGate:
    """For an adapter that has power only while the ignition is on."""

    def __init__(self, supply: SupplyMonitor, patience_s: float) -> None:
        self.following = False
        self._supply = supply
        self._patience_s = patience_s
        self._due = -math.inf
        self._active_at: float | None = None
        self._was_on = False

    @property
    def found_off(self) -> bool:
        return self._supply.raised is False

    def decide(self, now: float, charger: Reading) -> Ask:
        if not self._supply.raised or on_cable(charger):
            self._due, self._active_at, self._was_on = -math.inf, None, False
            self.following = False
            return Ask.NOTHING
        return Ask.ROUND if now >= self._due and not self._supply.too_low else Ask.NOTHING

    def learn(self, now: float, activity: Activity, reading: Reading) -> None:
        if activity is Activity.ON or self._active_at is None:
            self._active_at = now
        # A supply may outlast the ignition, and the driver may lock the car meanwhile.
        over = activity is Activity.CHARGING or (self._was_on and activity is Activity.OFF)
        self._was_on = self._was_on or activity is Activity.ON
        self.following = not over and now - self._active_at < self._patience_s
        self._due = now + ON_EVERY_S if self.following else NEVER


class DepartureGate:
    """For a car with an alarm and no ignition signal: follow only the trip after an unplugging.

    Someone has just unlocked the car to free the cable. If the converter then keeps running, the
    car is asked once for `proof`, the signal that shows it in use, and again only while it does.
    """

    def __init__(self, supply: SupplyMonitor, proof: str | None, gap_s: float) -> None:
        self.following = self.found_off = False
        self._supply = supply
        self._proof = proof
        self._gap_s = gap_s
        self._due = NEVER
        self._watched_at = self._plugged_at = self._unplugged_at = -math.inf
        self._resting_at = self._moved_at = -math.inf

    def decide(self, now: float, charger: Reading) -> Ask:
        supply, self.found_off = self._supply, False
        # While the adapter or the charger was out of reach, anything may have happened.
        unwatched, self._watched_at = now - self._watched_at > self._gap_s, now
        if charger.plugged is False and now - self._plugged_at <= self._gap_s and self._proof:
            self._unplugged_at = self._resting_at = now
        if charger.plugged is not None:
            self._plugged_at = now if charger.plugged else -math.inf
        if unwatched or on_cable(charger):
            self._unplugged_at = -math.inf
        if unwatched or on_cable(charger) or supply.too_low:
            self._due, self.following = NEVER, False
        # A level that has stood since before the unplugging may be left over from charging.
        rose = supply.raised and supply.rose_at >= self._unplugged_at - self._gap_s
        if supply.too_low or not (rose or supply.surely_raised):
            self._resting_at = now
        just_unplugged = now - self._unplugged_at <= DEPARTURE_WITHIN_S
        departed = just_unplugged and now - self._resting_at >= DEPARTURE_HELD_S
        return Ask.ROUND if departed or now >= self._due else Ask.NOTHING

    def learn(self, now: float, activity: Activity, reading: Reading) -> None:
        self._unplugged_at = -math.inf
        if is_moving(reading.speed_kmh):
            self._moved_at = now
        # A speed of zero does not tell a red light from a parking space.
        may_be_locked = self._proof != "ready" and now + ON_EVERY_S - self._moved_at >= self._gap_s
        self.following = activity is Activity.ON and not may_be_locked
        self.found_off = activity in (Activity.OFF, Activity.SILENT)
        self._due = now + ON_EVERY_S if self.following else NEVER
