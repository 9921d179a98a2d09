"""Asks Open-Meteo for the sun on the roof's plane, and turns that into the roof's power."""

import contextlib
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlencode

from controller.config.sections import Solar
from controller.errors import InputError
from controller.files.json_input import parse_json
from controller.service.http_client import HttpReply, RequestError, request
from controller.time import DAY_S, QUARTER_S
from hw.text import decode, finite, quoted

ORIGIN = "https://api.open-meteo.com"
IRRADIANCE, TEMPERATURE = "global_tilted_irradiance_instant", "temperature_2m"
FORECAST_DAYS = 6  # from midnight UTC, so five are ahead
LIMIT_BYTES = 256 * 1024
MOST_W_PER_M2 = 1600

# As in PVWatts, for crystalline panels. The core learns the real scale from the meter.
SYSTEM_SHARE = 0.86
LOSS_PER_KELVIN = 0.004
KELVIN_PER_W_PER_M2 = 0.03  # by which a panel is warmer than the air
RATED_CELSIUS, USUAL_CELSIUS = 25, 15


class WeatherError(Exception):
    def __init__(self, text: str, connected: bool = True, retry_after_s: float = 0) -> None:
        super().__init__(text)
        self.connected, self.retry_after_s = connected, retry_after_s


def forecast_url(solar: Solar) -> str:
    latitude, longitude = solar.position
    query = {
        "latitude": f"{latitude:.2f}",  # about a kilometre, so it does not name the house
        "longitude": f"{longitude:.2f}",
        "tilt": f"{solar.tilt:.0f}",
        "azimuth": round(solar.azimuth - 180),  # theirs is 0 for south, and -90 for east
        "minutely_15": f"{IRRADIANCE},{TEMPERATURE}",
        "forecast_days": FORECAST_DAYS,
    }
    return f"{solar.url or ORIGIN}/v1/forecast?{urlencode(query, safe=',')}"


def download_forecast(solar: Solar, now: float) -> dict[float, float]:
    try:
        reply = request(forecast_url(solar), limit_bytes=LIMIT_BYTES)
    except RequestError as error:
        raise WeatherError(str(error), error.connected) from None
    if not reply.ok:
        raise WeatherError(_refusal(reply), retry_after_s=reply.retry_after_s(now))
    return read_forecast(reply.body, solar.kwp, now)


def read_forecast(body: bytes, kwp: float, now: float) -> dict[float, float]:
    """The roof's mean kW by the start of each coming quarter hour that the reply covers."""
    try:
        document = parse_json(decode(body))
        series, offset_s = document["minutely_15"], document.get("utc_offset_seconds", 0)
        temperatures = series.get(TEMPERATURE) or [None] * len(series["time"])
        rows = zip(series["time"], series[IRRADIANCE], temperatures, strict=True)
        kw_at = {_instant(time, offset_s): _roof_kw(kwp, sun, air) for time, sun, air in rows}
    except (InputError, ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise WeatherError("the reply is not a forecast") from None
    first = now // QUARTER_S * QUARTER_S
    forecast = {}
    for start in (first + n * QUARTER_S for n in range(FORECAST_DAYS * DAY_S // QUARTER_S)):
        at_start, at_end = kw_at.get(start), kw_at.get(start + QUARTER_S)
        if at_start is not None and at_end is not None:
            forecast[start] = round((at_start + at_end) / 2, 2)
    if not forecast:
        raise WeatherError("the forecast has nothing for the coming days")
    return forecast


def _instant(time: Any, offset_s: float) -> float:
    if not isinstance(time, str):
        return float(time)
    return datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp() - offset_s


def _roof_kw(kwp: float, irradiance: object, temperature: object) -> float | None:
    w_per_m2, celsius = finite(irradiance), finite(temperature)
    if w_per_m2 is None or w_per_m2 > MOST_W_PER_M2:
        return None
    w_per_m2 = max(w_per_m2, 0)  # it can be negative with the sun on the horizon
    if celsius is None or abs(celsius) > 70:
        celsius = USUAL_CELSIUS
    warming = celsius + KELVIN_PER_W_PER_M2 * w_per_m2 - RATED_CELSIUS
    return kwp * w_per_m2 / 1000 * (1 - LOSS_PER_KELVIN * warming) * SYSTEM_SHARE


def _refusal(reply: HttpReply) -> str:
    with contextlib.suppress(InputError, LookupError, TypeError):
        return f"{reply.status_text}, {quoted(str(parse_json(decode(reply.body))['reason']))}"
    return reply.status_text
