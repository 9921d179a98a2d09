"""A car that is read through an OVMS v3 module, by MQTT."""

import itertools
import math
import os

from hw.devices import DeviceError, Reading
from hw.links.pacing import patience_s
from hw.links.topics import DeviceTopics
from hw.wiring import Wiring, required

SOC, SPEED, ODOMETER, ON = (
    "metric/v/b/soc",
    "metric/v/p/speed",
    "metric/v/p/odometer",
    "metric/v/e/on",
)
PILOT, PORT_OPEN, CHARGING = "metric/v/c/pilot", "metric/v/d/cp", "metric/v/c/charging"
POWER, TYPE, STATE, LIMIT = (f"metric/v/c/{name}" for name in ("power", "type", "state", "climit"))
LATITUDE, LONGITUDE = "metric/v/p/latitude", "metric/v/p/longitude"
ONLINE, UPTIME = "metric/s/v3/connected", "metric/m/monotonic"
NEWS = (ON, PILOT, PORT_OPEN, CHARGING, ONLINE)
METRICS = (*NEWS, SOC, SPEED, ODOMETER, POWER, TYPE, STATE, LIMIT, LATITUDE, LONGITUDE, UPTIME)

DC_TYPES = ("ccs", "chademo", "supercharger")
MOST_AC_KW = 25  # more is a fast charger, whatever the car calls it
SILENCE_S = 1900  # an idle module reports every 600 s
ASK_AGAIN_S = 60
COMMAND_IDS = 8
GPS_WANDER_M = 500
EARTH_RADIUS_M = 6_371_000


class OvmsModule:
    """It publishes changes only, so retained metrics are current once a live one arrives."""

    def __init__(self, wiring: Wiring, base: str) -> None:
        self._client = f"client/chargetide-{os.getpid()}"
        self._ids = itertools.cycle(range(COMMAND_IDS))
        replies = [f"{self._client}/response/{number}" for number in range(COMMAND_IDS)]
        broker = wiring.needed_broker("ovms")
        self.topics = DeviceTopics(wiring, broker, base, [*METRICS, *replies], NEWS, SILENCE_S)
        self._settings = wiring.vehicle
        self._clock = wiring.clock
        self._asked_at = -math.inf
        self._waited_for_metrics = False
        self._plugged_in_at_home: tuple[float | None] | None = None  # with the odometer then

    def read(self, charger: Reading) -> Reading:
        topics = self.topics
        age_s = topics.age_s()
        if self._flag(ONLINE) is False:
            raise DeviceError(f"the OVMS module at {topics.base} is offline")
        if age_s is None:
            self._request_all_metrics()
            return Reading()
        charging, speed_kmh = self._flag(CHARGING), topics.number(SPEED, 0, 400)
        pilot = self._flag(PILOT)
        plugged = charging or (self._flag(PORT_OPEN) if pilot is None else pilot)
        # The last power and speed stay published when charging and driving end.
        power_kw = 0.0 if charging is False else topics.number(POWER, 0.01, 500)
        on, odometer_km = self._flag(ON), topics.number(ODOMETER, 0.01, 1e7)
        return Reading(
            soc=topics.number(SOC, 0.01, 100),  # 0 until the car has first been read
            plugged=plugged,
            driving=None if on is None else on and not plugged,
            speed_kmh=0.0 if on is False else speed_kmh,
            odometer_km=odometer_km,
            power_kw=power_kw,
            charging=charging,
            dc=plugged and (topics.text(TYPE) in DC_TYPES or (power_kw or 0) > MOST_AC_KW),
            at_home=self._at_home(bool(plugged), odometer_km),
            age_s=age_s,
        )

    def heard_reading(self) -> Reading:
        """On first contact, waits briefly for the metrics, which arrive one by one."""
        if self.read(Reading()).plugged is None or not self._waited_for_metrics:
            self.topics.wait(self._has_all_metrics)
            self._waited_for_metrics = True
        reading = self.read(Reading())
        if reading.plugged is None:
            raise DeviceError(f"the OVMS module at {self.topics.base} has not reported the plug")
        return reading

    def command(self, text: str) -> None:
        reply = self._send(text)
        if not self.topics.wait(lambda: self.topics.text(reply)):
            raise DeviceError(f"the OVMS module did not answer `{text}`")
        answer = self.topics.text(reply) or ""
        if answer.lower().startswith(("error", "unrecognised")):
            raise DeviceError(f"the OVMS module refused `{text}`: {answer[:80]}")
        self._send("server v3 update modified")

    def close(self) -> None:
        self.topics.close()

    def _has_all_metrics(self) -> bool:
        car = self.read(Reading())
        return car.plugged is False or None not in (car.plugged, car.charging, car.at_home)

    def _request_all_metrics(self) -> None:
        if self._clock.monotonic() - self._asked_at >= patience_s(ASK_AGAIN_S, self._clock):
            self._asked_at = self._clock.monotonic()
            self._send("server v3 update all")

    def _send(self, text: str) -> str:
        number = next(self._ids)
        reply = f"{self._client}/response/{number}"
        self.topics.send(f"{self._client}/command/{number}", text, reply)
        return reply

    def _flag(self, name: str) -> bool | None:
        return {"yes": True, "no": False}.get(self.topics.text(name) or "")

    def _at_home(self, plugged: bool, odometer_km: float | None) -> bool | None:
        """A paused car must still be started if its GPS position drifts or is lost."""
        distance_m, radius_m = self._distance_from_home_m(), self._settings.home_radius_m
        at_home = None if distance_m is None else distance_m <= radius_m
        if plugged and self._plugged_in_at_home == (odometer_km,):
            at_home = (distance_m or 0) <= radius_m + GPS_WANDER_M
        self._plugged_in_at_home = (odometer_km,) if plugged and at_home else None
        return at_home

    def _distance_from_home_m(self) -> float | None:
        latitude = self.topics.number(LATITUDE, -90, 90)
        longitude = self.topics.number(LONGITUDE, -180, 180)
        home = self._settings.home
        if home is None or latitude is None or longitude is None or latitude == longitude == 0:
            return None
        north = math.radians(latitude - home[0])
        east = math.radians(math.remainder(longitude - home[1], 360))
        east *= math.cos(math.radians(latitude))
        return EARTH_RADIUS_M * math.hypot(north, east)


def open_vehicle(wiring: Wiring) -> OvmsModule:
    return module_at(required(wiring.vehicle.topic, "vehicle.topic", '"ovms/user/CAR1"'), wiring)


def module_at(base: str, wiring: Wiring) -> OvmsModule:
    return wiring.shared(("ovms", base), lambda: OvmsModule(wiring, base))
