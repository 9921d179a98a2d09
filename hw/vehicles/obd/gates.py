"""When the car may be asked. Only the 12 V supply and the charger are known without asking.

A supply well above the floor shows that the car's converter runs. It does so on the road, but also
while the locked car charges, heats its cabin or tops up its 12 V battery.
"""

import math
from typing import Protocol

from hw.clock import Clock
from hw.devices import Reading
from hw.links.pacing import patience_s
from hw.vehicles.obd.poller import Activity, power_flows
from hw.vehicles.obd.profile import Profile

CONVERTER_ABOVE_FLOOR_V = 0.7
RISE_V = 0.3
FALL_V = 0.5
NO_SUPPLY_V = 6.0

ON_EVERY_S = 5.0
CHARGING_EVERY_S = 60.0
IDLE_S = 180.0
DIP_S = 60.0
WEAK_RISE_EVERY_S = 3600.0
RECHECK_AFTER_S = (10, 30, 60, 120, 240, 300, 300, 600, 600, 900)
RECHECKS_WITHOUT_CONVERTER = 2

DEPARTURE_WITHIN_S = 600.0
DEPARTURE_HELD_S = 90.0
UNWATCHED_S = 15.0  # long enough to park and lock
IGNITION_PATIENCE_S = 600.0
NEVER = math.inf


class Gate(Protocol):
    def may_ask(self, now: float, volts: float, charger: Reading) -> bool:
        """Called with every measure of the supply."""

    def learn(self, now: float, volts: float, activity: Activity) -> None:
        """Called after every round."""

    @property
    def following(self) -> bool:
        """Whether the car is being followed, so that the last answers still describe it."""


def gate_for(profile: Profile, floor_v: float, clock: Clock) -> Gate:
    if not profile.alarm:
        return SleepGate(floor_v)
    if profile.switched_supply:
        return IgnitionGate(floor_v)
    return DepartureGate(floor_v, profile.reads("ready"), patience_s(UNWATCHED_S, clock))


class SleepGate:
    """For a car with no alarm: ask when something has changed, and go on while the car is awake."""

    def __init__(self, floor_v: float) -> None:
        self.following = False
        self._floor_v = floor_v
        self._converter_v = floor_v + CONVERTER_ABOVE_FLOOR_V
        self._due = NEVER
        self._rechecks = 0
        self._needs_converter = False
        self._lowest_v = self._active_v = -math.inf
        self._active_at = self._above_floor_at = self._weak_rise_at = -math.inf
        self._plugged: bool | None = None
        self._flowing = False

    def may_ask(self, now: float, volts: float, charger: Reading) -> bool:
        charger_changed = self._charger_changed(charger)
        if volts < self._floor_v:
            self._lowest_v = min(volts, self._lowest_v)
            if now - self._above_floor_at > DIP_S:
                self._due, self.following = NEVER, False
            return False
        self._above_floor_at = now
        if self._rose(now, volts) or charger_changed:
            self._due, self._rechecks, self._needs_converter = now, 0, False
            if volts >= self._converter_v:
                self._active_at, self._active_v = now, volts
        if self._needs_converter and volts < self._converter_v:
            self._due = NEVER
        return now >= self._due

    def learn(self, now: float, volts: float, activity: Activity) -> None:
        self.following, self._needs_converter = True, False
        if activity in (Activity.ON, Activity.CHARGING):
            self._due = now + (ON_EVERY_S if activity is Activity.ON else CHARGING_EVERY_S)
            self._active_at, self._active_v = now, volts
            self._rechecks, self._weak_rise_at = 0, -math.inf
        elif (
            activity in (Activity.PARKED, Activity.UNCLEAR)
            and now - self._active_at < IDLE_S
            and volts > self._active_v - FALL_V
            and not (self._plugged and activity is Activity.PARKED)
        ):
            self._due = now + ON_EVERY_S  # it may be about to set off
        else:
            self._back_off(now, sure=activity in (Activity.OFF, Activity.PARKED))

    def _back_off(self, now: float, sure: bool) -> None:
        """A car that is warmed up and then driven off shows no second rise, so look again."""
        waits = RECHECK_AFTER_S[self._rechecks :]
        self._due = now + waits[0] if waits else NEVER
        self._needs_converter = sure or self._rechecks >= RECHECKS_WITHOUT_CONVERTER
        self._rechecks += 1
        self.following = False

    def _rose(self, now: float, volts: float) -> bool:
        if round(volts - self._lowest_v, 2) < RISE_V:
            self._lowest_v = min(volts, self._lowest_v)
            return False
        was_running = self._lowest_v >= self._converter_v
        self._lowest_v = volts
        if volts >= self._converter_v and not was_running:
            return True
        # Our own request loads the battery, and its recovery must not bring on the next one.
        if now - self._weak_rise_at < WEAK_RISE_EVERY_S:
            return False
        self._weak_rise_at = now
        return True

    def _charger_changed(self, charger: Reading) -> bool:
        if charger.plugged is None and charger.charging is None and charger.power_kw is None:
            return False  # out of reach, which says nothing of the car
        before = self._plugged, self._flowing
        self._plugged, self._flowing = charger.plugged, power_flows(charger)
        return before != (self._plugged, self._flowing)


class IgnitionGate:
    """For a car with an alarm, whose adapter has power only while the ignition is on."""

    def __init__(self, floor_v: float) -> None:
        self.following = False
        self._floor_v = floor_v
        self._due = -math.inf
        self._active_at: float | None = None
        self._was_on = False

    def may_ask(self, now: float, volts: float, charger: Reading) -> bool:
        if volts < NO_SUPPLY_V or charger.plugged or power_flows(charger):
            self._due, self._active_at, self._was_on = -math.inf, None, False
            self.following = False
            return False
        return volts >= self._floor_v and now >= self._due

    def learn(self, now: float, volts: float, activity: Activity) -> None:
        if activity is Activity.ON or self._active_at is None:
            self._active_at = now
        # A supply may outlast the ignition, and the driver may lock the car meanwhile.
        over = activity is Activity.CHARGING or (self._was_on and activity is Activity.OFF)
        self._was_on = self._was_on or activity is Activity.ON
        self.following = not over and now - self._active_at < IGNITION_PATIENCE_S
        self._due = now + ON_EVERY_S if self.following else NEVER


class DepartureGate:
    """For a car with an alarm and no ignition signal: follow only the trip after an unplugging.

    Someone has just unlocked the car to free the cable. If the converter then keeps running, the
    car is asked once whether it is ready to drive, and again only for as long as it says so.
    """

    def __init__(self, floor_v: float, can_confirm: bool, gap_s: float) -> None:
        self.following = False
        self._floor_v = floor_v
        self._can_confirm = can_confirm
        self._gap_s = gap_s
        self._due = NEVER
        self._watched_at = self._plugged_at = self._unplugged_at = self._resting_at = -math.inf

    def may_ask(self, now: float, volts: float, charger: Reading) -> bool:
        # While the adapter or the charger was out of reach, anything may have happened.
        unwatched, self._watched_at = now - self._watched_at > self._gap_s, now
        if charger.plugged is False and now - self._plugged_at <= self._gap_s and self._can_confirm:
            self._unplugged_at = self._resting_at = now
        if charger.plugged is not None:
            self._plugged_at = now if charger.plugged else -math.inf
        if unwatched or charger.plugged or power_flows(charger):
            self._unplugged_at = -math.inf
            self._due, self.following = NEVER, False
        if volts < self._floor_v + CONVERTER_ABOVE_FLOOR_V:
            self._resting_at = now
        if volts < self._floor_v:
            self._due, self.following = NEVER, False
        just_unplugged = now - self._unplugged_at <= DEPARTURE_WITHIN_S
        return now >= self._due or (just_unplugged and now - self._resting_at >= DEPARTURE_HELD_S)

    def learn(self, now: float, volts: float, activity: Activity) -> None:
        self._unplugged_at = -math.inf
        self.following = activity is Activity.ON
        self._due = now + ON_EVERY_S if self.following else NEVER
