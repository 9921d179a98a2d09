"""A car that is read through an OVMS v3 module, by MQTT."""

import math
import threading
from dataclasses import replace

from hw.devices import Reading
from hw.links import ovms as metrics
from hw.links.ovms import OvmsLink
from hw.links.pacing import patience_s
from hw.vehicles.ovms_cars import TRAITS, UNLISTED, OvmsCarTraits
from hw.vehicles.ovms_plug import PlugTracker
from hw.wiring import Wiring, required

DC_TYPES = ("ccs", "chademo", "supercharger")
MOST_AC_KW = 25  # more is a fast charger, whatever the car calls it
MOVING_KMH = 5
CHARGING_REPORT_S = 60  # firmware up to 3.3.005 would send one only every 600 s
PLUG_NOTICED_S = 30  # by then the car has woken and seen the cable
PILOT_LAG_S = 10  # a pilot that only mirrors charging falls within this
SOC_FROZEN_S = 600
EARTH_RADIUS_M = 6_371_000


class OvmsModule:
    """The vehicle's thread and the charger's both read it."""

    def __init__(self, wiring: Wiring, base: str) -> None:
        self.topics = OvmsLink(wiring, base)
        self._home = wiring.vehicle.home
        self._clock = wiring.clock
        self._is_the_switch = wiring.charger.backend == "ovms"
        self._plug = PlugTracker(wiring.memory("ovms"), wiring.vehicle.home_radius_m)
        self._lock = threading.Lock()
        self._wallbox_plugged_at: float | None = None
        self._idle_pilot_since: float | None = None
        self._pilot_outlasts_charge = False
        self._soc: float | None = None
        self._soc_charged_since: float | None = None
        self._soc_frozen = False

    @property
    def traits(self) -> OvmsCarTraits:
        return TRAITS.get(self.topics.text(metrics.CAR_TYPE) or "", UNLISTED)

    def read(self, charger: Reading) -> Reading:
        if self._is_the_switch:
            return self.state()
        # Beside a wallbox that sees a car, "unplugged" means a guest, so it has to be certain.
        now = self._clock.monotonic()
        if not charger.plugged:
            self._wallbox_plugged_at = None
        elif self._wallbox_plugged_at is None:
            self._wallbox_plugged_at = now
        if self._wallbox_plugged_at is None:
            return self.state()
        noticed_s = now - self._wallbox_plugged_at - PLUG_NOTICED_S
        car = self.state(noticed_s if noticed_s > 0 else math.inf)
        too_old = car.age_s > noticed_s or self.topics.events
        return replace(car, plugged=None) if car.plugged is False and too_old else car

    def state(self, max_age_s: float = math.inf) -> Reading:
        """Asks for a report if the last one is older than `max_age_s`, and does not wait for it."""
        if self.topics.flag(metrics.CHARGING):
            max_age_s = min(max_age_s, CHARGING_REPORT_S)
        age_s = self.topics.refresh(max_age_s)
        if age_s is None:
            return Reading()
        with self._lock:
            return self._reading(age_s)

    def close(self) -> None:
        self.topics.close()

    def _reading(self, age_s: float) -> Reading:
        topics = self.topics
        charging, on = topics.flag(metrics.CHARGING), topics.flag(metrics.ON)
        # The last power, speed and type of charger stay published when their time is over.
        power_kw = 0.0 if charging is False else topics.number(metrics.POWER, 0.01, 500)
        speed_kmh = 0.0 if on is False else topics.number(metrics.SPEED, 0, 400)
        fast = topics.text(metrics.CHARGE_TYPE) in DC_TYPES or (power_kw or 0) > MOST_AC_KW
        odometer_km = topics.number(metrics.ODOMETER, 0.01, 1e7)
        soc = topics.number(metrics.SOC, 0.01, 100)  # 0 until the car has first been read

        self._watch_pilot(charging, age_s)
        seen = self._seen_plugged(charging, moving=bool(on) and (speed_kmh or 0) >= MOVING_KMH)
        distance_m = self._distance_from_home_m()
        if seen:
            self._plug.saw_plugged(odometer_km, distance_m)
        elif seen is False:
            self._plug.saw_unplugged()
        else:
            self._plug.saw_neither(odometer_km, topics.text(metrics.STATE) == "done")
        plugged = self._believed_plugged() if seen is None and self._is_the_switch else seen

        driving = False if seen and on is not None else on
        if on and seen is None and self._plug.connected:
            driving = None  # it may be on for the heating alone
        elif not on and metrics.SWITCHED_ON in topics.events:
            driving = speed_kmh = None
        return Reading(
            soc=soc,
            plugged=plugged,
            driving=driving,
            speed_kmh=speed_kmh,
            odometer_km=odometer_km,
            power_kw=power_kw,
            charging=charging,
            dc=charging and fast,
            at_home=self._plug.at_home(odometer_km, distance_m),
            age_s=age_s,
            soc_age_s=self._frozen_soc_age_s(soc, charging, age_s),
            needs_first_charge=self.traits.needs_first_charge,
        )

    def _seen_plugged(self, charging: bool | None, moving: bool) -> bool | None:
        """What the metrics prove at this moment."""
        cable, pilot = self.traits.cable, self.topics.flag(metrics.PILOT)
        if charging or (cable and self.topics.flag(cable)):
            return True
        if moving:
            return False
        if pilot:
            return True
        if cable and self.topics.flag(cable) is False:
            return None if self.topics.flag(metrics.PORT_OPEN) else False
        return None

    def _believed_plugged(self) -> bool | None:
        """For a car on a plain socket, where plugging in starts a charge and so is seen."""
        port_open = self.topics.flag(metrics.PORT_OPEN)
        if self._pilot_outlasts_charge and self.topics.flag(metrics.PILOT) is False:
            self._plug.saw_unplugged()
            return False
        if self.traits.needs_open_port and port_open is False:
            return False
        # An open port is only a hint. The e-Up's module sets it at every boot.
        return None if port_open and not self._plug.connected else self._plug.connected

    def _watch_pilot(self, charging: bool | None, age_s: float) -> None:
        """A pilot that two reports show without a charge follows the cable after all."""
        reported_at = self._clock.monotonic() - age_s
        if charging:
            self._pilot_outlasts_charge = False
        if charging is not False or not self.topics.flag(metrics.PILOT):
            self._idle_pilot_since = None
        elif self._idle_pilot_since is None:
            self._idle_pilot_since = reported_at
        elif reported_at - self._idle_pilot_since >= patience_s(PILOT_LAG_S, self._clock):
            self._pilot_outlasts_charge = not self.traits.pilot_is_guessed

    def _frozen_soc_age_s(
        self, soc: float | None, charging: bool | None, age_s: float
    ) -> float | None:
        """A module that cannot read the car keeps its last value. Only charging shows that."""
        reported_at = self._clock.monotonic() - age_s
        if soc != self._soc or not (charging or self._soc_frozen):
            self._soc, self._soc_charged_since, self._soc_frozen = soc, None, False
        if self._soc_charged_since is None:
            self._soc_charged_since = reported_at if charging and soc else None
            return None
        still_s = reported_at - self._soc_charged_since
        self._soc_frozen = still_s >= SOC_FROZEN_S
        return still_s + age_s if self._soc_frozen else None

    def _distance_from_home_m(self) -> float | None:
        latitude = self.topics.number(metrics.LATITUDE, -90, 90)
        longitude = self.topics.number(metrics.LONGITUDE, -180, 180)
        home = self._home
        if home is None or not latitude or not longitude:  # 0 is no fix; they arrive separately
            return None
        north = math.radians(latitude - home[0])
        east = math.radians(math.remainder(longitude - home[1], 360))
        east *= math.cos(math.radians(latitude))
        return EARTH_RADIUS_M * math.hypot(north, east)


def open_vehicle(wiring: Wiring) -> OvmsModule:
    return module_at(required(wiring.vehicle.topic, "vehicle.topic", '"ovms/user/CAR1"'), wiring)


def module_at(base: str, wiring: Wiring) -> OvmsModule:
    return wiring.shared(("ovms", base), lambda: OvmsModule(wiring, base))
