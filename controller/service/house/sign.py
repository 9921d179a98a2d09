"""Evidence of whether the meter's sign is right. A reversed meter defeats the fuse.

Nothing is switched to find it. A house cannot export more than it has sources for, and its import
rises with the car's power.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from controller.config import Config
from controller.control.events import Event, SetAlert
from controller.control.house.state import HouseReading
from controller.control.status.view import View
from controller.time import DAY_S

MARGIN_KW, MARGIN_SHARE = 0.1, 0.2  # the sensors are not read at the same moment
MOST_PER_KWP = 1.5  # with room for panels that [solar] does not describe
DARK_BELOW_DEGREES = -5
DARK_FROM_HOUR, DARK_UNTIL_HOUR = 22, 4  # where the position is not known
CAR_STEP_KW = 1.3
STEP_WITHIN_S = 70
STEP_TOLERANCE = 0.3
STEP_VOTES = 20  # a step lasts a moment, while the night gives a vote with every reading
MAJORITY = 4
WATCH_EVERY_S, WATCH_VOTES = 10, 60
SURE_STEP_KW = 3.5  # one is enough: to fake it, the house must move twice as far the other way


class SignVerdict(NamedTuple):
    is_reversed: bool
    evidence: str


class SignEvidence:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=100)  # time, grid and car
        self._step: SignVerdict | None = None
        self._votes: Counter[bool] = Counter()
        self._evidence: dict[bool, str] = {}

    def add(
        self, reading: HouseReading, car_kw: float | None, wall: float | None, mono: float
    ) -> None:
        """`car_kw` is metered, and `wall` is None unless the clock can be trusted."""
        self._compare_with_sources(reading, car_kw or 0.0, wall)
        if car_kw is not None:
            self._compare_with_car(reading.grid_kw, car_kw, mono)

    def verdict(self, least_votes: int) -> SignVerdict | None:
        for is_reversed, votes in self._votes.items():
            if votes >= max(least_votes, MAJORITY * self._votes[not is_reversed]):
                return SignVerdict(is_reversed, self._evidence[is_reversed])
        return None

    def _compare_with_sources(
        self, reading: HouseReading, car_kw: float, wall: float | None
    ) -> None:
        if reading.solar_kw is not None:
            roof_kw = abs(reading.solar_kw)
            when = f"while the roof makes {roof_kw:.1f} kW"
        elif wall is not None and _is_dark(self._config, wall):
            roof_kw, when = 0.0, "at night"
        elif solar := self._config.solar:
            roof_kw, when = MOST_PER_KWP * solar.kwp, f"with a roof of {solar.kwp:g} kWp"
        else:
            return
        sources_kw = roof_kw + abs(reading.battery_kw or 0) + max(-car_kw, 0)
        most_export_kw = sources_kw * (1 + MARGIN_SHARE) + MARGIN_KW - max(car_kw, 0)
        # If the house must import and the meter shows less, something unknown is feeding it.
        if abs(reading.grid_kw) > max(most_export_kw, -most_export_kw / 2, MARGIN_KW):
            car = f", and the car draws {car_kw:.1f} kW" if car_kw > CAR_STEP_KW else ""
            evidence = f"it shows {flow(reading.grid_kw)} {when}{car}"
            self._vote(SignVerdict(reading.grid_kw < 0, evidence), 1)

    def _compare_with_car(self, grid_kw: float, car_kw: float, mono: float) -> None:
        """A step must show twice running, as the two meters may catch it at different moments."""
        seen, (self._step, votes) = self._step, self._find_step(grid_kw, car_kw, mono)
        if seen and self._step and seen.is_reversed == self._step.is_reversed:
            self._vote(self._step, votes)
            self._recent.clear()
        self._recent.append((mono, grid_kw, car_kw))

    def _find_step(
        self, grid_kw: float, car_kw: float, mono: float
    ) -> tuple[SignVerdict | None, int]:
        """From the latest reading before it, since the sun may have come out a moment earlier."""
        for then, grid_before_kw, car_before_kw in reversed(self._recent):
            step_kw, moved_kw = car_kw - car_before_kw, grid_kw - grid_before_kw
            is_step = mono - then <= STEP_WITHIN_S and abs(step_kw) >= CAR_STEP_KW
            if is_step and abs(abs(moved_kw / step_kw) - 1) <= STEP_TOLERANCE:
                evidence = f"its import {_change(moved_kw)} when the car's power {_change(step_kw)}"
                votes = WATCH_VOTES if abs(step_kw) >= SURE_STEP_KW else STEP_VOTES
                return SignVerdict(moved_kw * step_kw < 0, evidence), votes
        return None, 0

    def _vote(self, verdict: SignVerdict, votes: int) -> None:
        self._votes[verdict.is_reversed] += votes
        self._evidence[verdict.is_reversed] = verdict.evidence


class SignWatch:
    """Raises an alert in the running daemon. It asks for more evidence than `check` does."""

    def __init__(self, config: Config, post: Callable[[Event], None]) -> None:
        self._config, self._post, self._evidence = config, post, SignEvidence(config)
        self._looked_at = -math.inf
        self._looked_into: HouseReading | None = None
        self._is_raised = False

    def show(self, view: View) -> None:
        if view.house is None or view.mono - self._looked_at < WATCH_EVERY_S:
            return
        if view.house is self._looked_into:
            return  # it is older than the car's power, which may have changed because of it
        self._looked_at, self._looked_into = view.mono, view.house
        # A car that is charged elsewhere says nothing of this meter.
        car_kw = None if view.car.away or view.car.dc else view.car.power_kw
        wall = None if "clock" in view.alerts else view.wall
        self._evidence.add(view.house, car_kw, wall, view.mono)
        verdict = self._evidence.verdict(WATCH_VOTES)
        text = None
        if verdict and verdict.is_reversed:
            text = f"The house's meter seems reversed: {verdict.evidence}; {fix(self._config)}."
            text += " Until then it counts as silent."
        if bool(text) != self._is_raised:
            self._is_raised = bool(text)
            self._post(SetAlert("meter_sign", text))


def fix(config: Config) -> str:
    assert config.house
    other = "import" if config.house.meter_positive == "export" else "export"
    setting = f'set meter_positive = "{other}" under [house]'
    if config.house.entities.grid:
        return setting
    payload = "send grid_kw with import positive"
    return f"{payload} or, for a bare number, {setting}" if config.house.meter_positive else payload


def flow(grid_kw: float) -> str:
    return f"{abs(grid_kw):.1f} kW of {'export' if grid_kw < 0 else 'import'}"


def _change(kw: float) -> str:
    return f"{'rose' if kw > 0 else 'fell'} by {abs(kw):.1f} kW"


def _is_dark(config: Config, wall: float) -> bool:
    if position := config.solar.position if config.solar else config.vehicle.home:
        return sun_elevation(*position, wall) < DARK_BELOW_DEGREES
    return not DARK_UNTIL_HOUR <= datetime.fromtimestamp(wall, config.zone).hour < DARK_FROM_HOUR


def sun_elevation(latitude: float, longitude: float, wall: float) -> float:
    """In degrees. It leaves out the equation of time, so it may be a quarter hour off."""
    day = datetime.fromtimestamp(wall, UTC).timetuple().tm_yday
    declination = math.radians(-23.44) * math.cos(math.tau * (day + 10) / 365)
    hour_angle = math.tau * (wall % DAY_S / DAY_S - 0.5 + longitude / 360)
    north = math.radians(latitude)
    sine = math.sin(north) * math.sin(declination)
    sine += math.cos(north) * math.cos(declination) * math.cos(hour_angle)
    return math.degrees(math.asin(min(max(sine, -1), 1)))
