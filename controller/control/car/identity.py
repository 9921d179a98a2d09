"""Whose car is on the charger's cable.

A charger sees only that some car is there. It is taken for ours until our car's own reports speak
against that, and it stays a guest until they speak for it or the cable comes out.
"""

import math
from dataclasses import dataclass

from controller.time import MINUTE_S
from hw.devices import Capabilities, Reading

AGREE_S = MINUTE_S  # the car's report and the charger's come in either order
JUST_PARKED_S = 30 * MINUTE_S  # a plug-in this soon after a trip is very likely ours
FIRST_CHARGE_S = 3 * MINUTE_S
KEEP_AWAKE_S = 1.5 * MINUTE_S
NOTICED_S = 1.5 * MINUTE_S  # by now a car reports the power that it takes
SURELY_MOVING_KMH = 5.0
SURELY_FLOWING_KW = 1.0
SAME_CAR_POINTS = 15  # between the charger's state of charge and ours
RISE_POINTS = 0.2


@dataclass
class _PlugIn:
    time: float
    seen: bool  # False if the cable was already in at start-up
    after_a_trip: bool
    was_free: bool  # as that trip ended; otherwise a guest may have been there all along
    confirmed: bool = False
    guest: bool = False
    taken_for_ours: bool = False
    ignore_plug_signal: bool = False
    other_soc: bool = False  # the charger last read a state of charge that is not our car's
    disputed_since: float | None = None
    flowing_since: float | None = None
    soc_at_flow: float | None = None


class CarIdentity:
    def __init__(self, capabilities: Capabilities, was_out: bool) -> None:
        self._capabilities = capabilities
        self._plug_in: _PlugIn | None = None
        self._was_free = was_out
        self._drove_at = self._plugged_at = self._free_at = -math.inf
        self._has_vehicle = False
        self._reports_when_charging = False
        self._pause_hides_plug = False

    @property
    def guest(self) -> bool:
        return bool(self._plug_in and self._plug_in.guest)

    @property
    def confirmed(self) -> bool:
        return bool(self._plug_in and self._plug_in.confirmed)

    @property
    def came_with_us(self) -> bool:
        return bool(self._plug_in and self._plug_in.after_a_trip and self._plug_in.was_free)

    @property
    def undecided(self) -> bool:
        """The cable has just gone in, and our car still says that it is unplugged."""
        return bool(self._plug_in and not self._plug_in.taken_for_ours)

    def identified(self, mono: float) -> bool:
        """Sure enough to discharge."""
        plug_in = self._plug_in
        if plug_in is None or not self._has_vehicle:
            return True
        if plug_in.guest or plug_in.other_soc or plug_in.disputed_since is not None:
            return False
        tried = self.came_with_us and mono - plug_in.time >= FIRST_CHARGE_S
        return plug_in.confirmed or not plug_in.seen or tried

    def wants_first_charge(self, car_needs_it: bool, mono: float) -> bool:
        """A little power at plug-in keeps some cars awake, and shows which car is there."""
        plug_in = self._plug_in
        if plug_in is None or not plug_in.seen or mono - plug_in.time >= FIRST_CHARGE_S:
            return False
        discharges = self._capabilities.levels_kw[0] < 0
        unexpected = math.isfinite(self._drove_at) and not plug_in.after_a_trip
        worth_testing = self._has_vehicle and (
            discharges or (unexpected and self._capabilities.metered)
        )
        keeps_awake = car_needs_it and mono - plug_in.time < KEEP_AWAKE_S
        return keeps_awake or (worth_testing and not plug_in.confirmed)

    def soc_fits(self, charger_soc: float, our_soc: float | None) -> bool:
        return self.confirmed or our_soc is None or abs(charger_soc - our_soc) <= SAME_CAR_POINTS

    def update(
        self, vehicle: Reading, taken: float, charger: Reading, our_soc: float | None, mono: float
    ) -> None:
        """`taken` is the time of the vehicle's reading."""
        known = (vehicle.soc, vehicle.plugged, vehicle.driving, vehicle.speed_kmh)
        self._has_vehicle = self._has_vehicle or any(value is not None for value in known)
        moving = (vehicle.speed_kmh or 0) >= SURELY_MOVING_KMH
        if moving or (vehicle.driving and not charger.plugged):
            self._drove_at = mono
        plugged = charger.plugged
        if plugged is False:
            self._free_at = mono
        if self._capabilities.pause_hides_plug or (plugged is None and not self._plug_in):
            plugged = None if moving else vehicle.plugged  # the charger is no witness
            self._was_free = self._was_free or moving
        if plugged is False or (plugged is None and moving):
            self._plug_in, self._was_free = None, True
        elif plugged and self._plug_in is None:
            # A second plug-in may be a guest's, who was handed the cable.
            first = self._plugged_at < self._drove_at
            after_a_trip, self._plugged_at = first and mono - self._drove_at <= JUST_PARKED_S, mono
            was_free = self._free_at >= self._drove_at - AGREE_S
            self._plug_in = _PlugIn(mono, self._was_free, after_a_trip, was_free)
            self._was_free = False
        if self._plug_in and plugged:
            self._weigh(self._plug_in, vehicle, taken, charger, our_soc, mono)

    def _weigh(
        self,
        plug_in: _PlugIn,
        vehicle: Reading,
        taken: float,
        charger: Reading,
        our_soc: float | None,
        mono: float,
    ) -> None:
        if not ((charger.power_kw or 0) >= SURELY_FLOWING_KW or charger.charging):
            plug_in.flowing_since = plug_in.soc_at_flow = None
        elif plug_in.flowing_since is None:
            plug_in.flowing_since = mono
        if charger.soc is not None and our_soc is not None:
            # Our car also says that it is plugged in when it is on a charger elsewhere.
            plug_in.other_soc = abs(charger.soc - our_soc) > SAME_CAR_POINTS
        flowing_s = 0.0 if plug_in.flowing_since is None else mono - plug_in.flowing_since
        moving = (vehicle.speed_kmh or 0) >= SURELY_MOVING_KMH and taken >= plug_in.time
        # A charger that sees no plug has only our own car's word that one is there.
        has_a_car = self._capabilities.stationary and charger.plugged
        elsewhere = has_a_car and (vehicle.at_home is False or moving)
        if not elsewhere and self._speaks_for(plug_in, vehicle, taken, charger, our_soc):
            flowing = plug_in.flowing_since is not None
            if plug_in.guest and flowing and vehicle.plugged:
                self._pause_hides_plug = True  # it noticed the cable only once power came
            if flowing and vehicle.soc is not None and taken >= mono - flowing_s:
                self._reports_when_charging = True
            plug_in.confirmed, plug_in.guest, plug_in.disputed_since = True, False, None
        elif elsewhere or self._speaks_against(plug_in, vehicle, taken, charger, our_soc, mono):
            if plug_in.disputed_since is None:
                plug_in.disputed_since = mono
            if mono - plug_in.disputed_since >= AGREE_S:
                plug_in.confirmed, plug_in.guest = False, True
        else:
            plug_in.disputed_since = None
        waiting = vehicle.plugged is False and mono - plug_in.time < AGREE_S
        if plug_in.confirmed or not (waiting or plug_in.disputed_since is not None):
            plug_in.taken_for_ours = True

    def _speaks_for(
        self,
        plug_in: _PlugIn,
        vehicle: Reading,
        taken: float,
        charger: Reading,
        our_soc: float | None,
    ) -> bool:
        if vehicle.plugged or vehicle.charging:
            # A report from before this plug-in may be of the last one, so it allows no discharge.
            discharges = self._capabilities.levels_kw[0] < 0
            if not (discharges and plug_in.seen and taken < plug_in.time):
                return True
        flowing_since = plug_in.flowing_since
        if flowing_since is not None and vehicle.soc is not None and taken >= flowing_since:
            if plug_in.soc_at_flow is None:
                plug_in.soc_at_flow = vehicle.soc
            if vehicle.soc - plug_in.soc_at_flow >= RISE_POINTS:
                plug_in.ignore_plug_signal = vehicle.plugged is False
                return True
        if vehicle.plugged is False or charger.soc is None or our_soc is None or plug_in.guest:
            return False
        return self.came_with_us and abs(charger.soc - our_soc) <= SAME_CAR_POINTS

    def _speaks_against(
        self,
        plug_in: _PlugIn,
        vehicle: Reading,
        taken: float,
        charger: Reading,
        our_soc: float | None,
        mono: float,
    ) -> bool:
        since = plug_in.flowing_since
        if vehicle.plugged is False and not plug_in.ignore_plug_signal:
            trusted_from = since if self._pause_hides_plug else plug_in.time
            if trusted_from is not None and taken >= trusted_from:
                return True
        if plug_in.confirmed:
            return False
        if charger.soc is not None and not self.soc_fits(charger.soc, our_soc):
            return True
        if since is None or mono - since < NOTICED_S:
            return False
        if vehicle.charging is False and taken >= since + AGREE_S:
            return True
        expected_to_report = (
            self._reports_when_charging and plug_in.seen and not plug_in.after_a_trip
        )
        return expected_to_report and vehicle.soc is None and vehicle.driving is False
