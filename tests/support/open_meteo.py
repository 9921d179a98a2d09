"""A stand-in for Open-Meteo's forecast. Its sky is synthetic: always clear, and at the equinox."""

import math
from datetime import UTC, datetime

from tests.support.web_server import WebServer, as_json


class OpenMeteo(WebServer):
    def answer(self, received):
        query = received.query
        tilt, azimuth = float(query.get("tilt", 0)), float(query.get("azimuth", 0))
        if received.path != "/v1/forecast":
            return as_json({"error": True, "reason": "Not Found"}, 404)
        if abs(azimuth) > 180:
            reason = "Parameter `&azimuth=` must be within -180° and 180°"
            return as_json({"error": True, "reason": reason}, 400)
        first = self.clock.now() // 86400 * 86400
        times = [first + 900 * n for n in range(96 * int(query.get("forecast_days", 7)))]
        place = float(query["latitude"]), float(query["longitude"])
        known = {
            "temperature_2m": [10.0] * len(times),
            "global_tilted_irradiance_instant": [_sun(t, *place, tilt, azimuth) for t in times],
        }
        series = {name: known[name] for name in query["minutely_15"].split(",")}
        series["time"] = [f"{datetime.fromtimestamp(t, UTC):%Y-%m-%dT%H:%M}" for t in times]
        return as_json({"utc_offset_seconds": 0, "timezone": "GMT", "minutely_15": series})


def _sun(time, latitude, longitude, tilt, azimuth):
    """Open-Meteo's azimuth is 0 for south, -90 for east and 90 for west."""
    hour = math.radians(time % 86400 / 240 - 180 + longitude)
    latitude, tilt, azimuth = map(math.radians, (latitude, tilt, azimuth))
    up, south = math.cos(latitude) * math.cos(hour), math.sin(latitude) * math.cos(hour)
    facing = south * math.cos(azimuth) + math.sin(hour) * math.sin(azimuth)
    return round(900 * max(up * math.cos(tilt) + facing * math.sin(tilt), 0), 1) if up > 0 else 0.0
