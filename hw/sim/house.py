"""A synthetic house: a load, a roof under seeded clouds, a home battery, and a meter."""

import math
import random
from collections import deque
from typing import Literal, NamedTuple

from pydantic import Field

from hw.settings import Section

SUNRISE_HOUR, SUNSET_HOUR = 6, 20
CLOUD_EDGE_S = 15  # for the sun to go in or come out
CLOUD_LIGHT = (0.1, 0.4)  # the share that a cloud lets through


class HouseOptions(Section):
    load_kw: float = Field(0.4, ge=0, le=1000)
    sun_kw: float = Field(0, ge=0, le=1000)  # at 13:00, under a clear sky
    cloud_share: float = Field(0, ge=0, le=0.95)  # of the time
    cloud_s: float = Field(180, ge=1, le=86400)  # the mean length of one
    seed: int = 0
    battery_kw: float = Field(0, ge=0, le=1000)
    battery_kwh: float = Field(10, gt=0, le=1000)  # it starts full
    meter_period_s: float = Field(5, ge=0.1, le=3600)
    meter_lag_s: float = Field(2, ge=0, le=3600)
    meter_noise_kw: float = Field(0.02, ge=0, le=10)  # the standard deviation
    meter_reports: tuple[Literal["solar_kw", "battery_kw"], ...] = ()  # beside grid_kw


class HousePower(NamedTuple):
    """The truth at one instant."""

    grid_kw: float  # with the car; import is positive
    solar_kw: float
    battery_kw: float  # discharge is positive
    load_kw: float  # without the car


class SimulatedHouse:
    """Times are in seconds since `start_hour`, the local time of day, and must not go back."""

    def __init__(self, options: HouseOptions, start_hour: float) -> None:
        self._options, self._start_hour = options, start_hour
        self._extra_kw = 0.0
        self._shades = self._meter_faults = 0  # counted, as they may overlap
        self._stored_kwh = options.battery_kwh
        self._sky, self._noise = random.Random(options.seed), random.Random(options.seed)
        self._light = deque([(0.0, 1.0)])  # the corners of a line: a time, and a share of the sun
        self._last: tuple[float, HousePower] | None = None
        self._measure_at = -math.inf
        self._readings: deque[tuple[float, dict[str, float]]] = deque()  # each with when it is due

    def add_load(self, kw: float) -> None:
        self._extra_kw += kw

    def shade(self, shaded: bool) -> None:
        self._shades += 1 if shaded else -1

    def break_meter(self, broken: bool) -> None:
        self._meter_faults += 1 if broken else -1

    def step(self, time_s: float, car_kw: float) -> HousePower:
        options = self._options
        if self._last:
            self._stored_kwh -= self._last[1].battery_kw * (time_s - self._last[0]) / 3600
        solar_kw, load_kw = self._solar_kw(time_s), options.load_kw + self._extra_kw
        needed_kw = load_kw + car_kw - solar_kw
        # A home battery holds the meter at zero for as long as it can.
        most_in_kw = options.battery_kw * (self._stored_kwh < options.battery_kwh)
        battery_kw = min(max(needed_kw, -most_in_kw), options.battery_kw * (self._stored_kwh > 0))
        power = HousePower(needed_kw - battery_kw, solar_kw, battery_kw, load_kw)
        self._last = time_s, power
        if time_s >= self._measure_at:
            self._measure_at = (time_s // options.meter_period_s + 1) * options.meter_period_s
            self._readings.append((time_s + options.meter_lag_s, self._measure(power)))
        return power

    def take_readings(self, time_s: float) -> list[dict[str, float]]:
        """What the meter publishes now. It does not say how late it is."""
        due = []
        while self._readings and self._readings[0][0] <= time_s:
            due.append(self._readings.popleft()[1])
        return [] if self._meter_faults else due

    def _measure(self, power: HousePower) -> dict[str, float]:
        grid_kw = power.grid_kw + self._noise.gauss(0, self._options.meter_noise_kw)
        others = {name: getattr(power, name) for name in self._options.meter_reports}
        return {name: round(kw, 3) for name, kw in ({"grid_kw": grid_kw} | others).items()}

    def _solar_kw(self, time_s: float) -> float:
        hour = (self._start_hour + time_s / 3600) % 24
        if self._shades or not SUNRISE_HOUR < hour < SUNSET_HOUR:
            return 0.0
        height = math.sin(math.pi * (hour - SUNRISE_HOUR) / (SUNSET_HOUR - SUNRISE_HOUR))
        return self._options.sun_kw * height * self._light_share(time_s)

    def _light_share(self, time_s: float) -> float:
        """The same for a seed, however often it is asked."""
        light = self._light
        if not self._options.cloud_share or time_s <= 0:
            return 1.0
        while len(light) < 2 or light[1][0] <= time_s:
            if len(light) < 2:
                self._add_cloud()
            else:
                light.popleft()
        (start_s, before), (end_s, after) = light[0], light[1]
        return before + (after - before) * (time_s - start_s) / (end_s - start_s)

    def _add_cloud(self) -> None:
        cloud_s, share = self._options.cloud_s, self._options.cloud_share
        shade = self._sky.uniform(*CLOUD_LIGHT)
        for length_s, light in (
            (self._sky.expovariate(share / (1 - share) / cloud_s), 1.0),
            (CLOUD_EDGE_S, shade),
            (self._sky.expovariate(1 / cloud_s), shade),
            (CLOUD_EDGE_S, 1.0),
        ):
            self._light.append((self._light[-1][0] + length_s, light))
