"""The coordinator's configuration. examples/fleet.toml explains the keys."""

from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, ValidationError, model_validator

from controller.arrays import Floats
from controller.config.folders import state_folder
from controller.config.loading import with_absolute_paths
from controller.config.sections import Web, Zone, local_zone
from controller.control.commands.messages import Instant
from controller.errors import InputError
from controller.local_time import EPOCH_WEEKDAY, local_seconds
from controller.prices.bands import Band
from controller.time import DAY_S, MINUTE_S, QUARTER_S
from hw.device_settings import BrokerSettings
from hw.settings import Section, explain
from hw.toml import read_toml

MAX_NAME_LENGTH = 100


def is_name(text: str) -> bool:
    return 0 < len(text) <= MAX_NAME_LENGTH and text.isprintable() and not set(text) & set("/+#")


def _name(text: str) -> str:
    if not is_name(text):
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters, and no /, + or #")
    return text


Name = Annotated[str, AfterValidator(_name)]
Kilowatts = Annotated[float, Field(ge=0, le=1e8)]


class CapPeriod(Section):
    """It applies where all its keys do. Hours, days and months are as in a tariff's band."""

    kw: Kilowatts
    start: Instant | None = None
    end: Instant | None = None
    hours: str | list[str] = "00:00-24:00"
    days: str | list[str] = "mon-sun"
    months: str | list[str | int] = "jan-dec"

    @model_validator(mode="after")
    def _is_a_period(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must be after start")
        try:
            self._band()
        except ValidationError as error:
            raise ValueError(explain(error, Band)) from None
        return self

    def covers(self, instants: Floats, local: NDArray[np.int64]) -> NDArray[np.bool_]:
        month = local.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
        weekday, minute = (local // DAY_S + EPOCH_WEEKDAY) % 7, local % DAY_S // MINUTE_S
        covered: NDArray[np.bool_] = self._band().applies(1)[month, weekday, minute]
        if self.start:
            covered &= instants + MINUTE_S > self.start.timestamp()
        if self.end:
            covered &= instants < self.end.timestamp()
        return covered

    def _band(self) -> Band:
        times = self.model_dump(include={"hours", "days", "months"})
        return Band.model_validate(times | {"extra_per_kwh": 0})


class FleetWeb(Web):
    port: int = Field(8643, ge=0, le=65535)


class FleetConfig(Section):
    group: Name
    cap_kw: Kilowatts
    cap: tuple[CapPeriod, ...] = ()
    timezone: Zone = Field(default_factory=local_zone)
    state_dir: Path = Field(default_factory=lambda: state_folder() / "fleet")
    unknown_car_kw: float = Field(11, ge=0.1, le=2000)
    cars: dict[Name, Annotated[float, Field(ge=0, le=2000)]] = Field(default_factory=dict)
    mqtt: BrokerSettings = BrokerSettings()
    web: FleetWeb = FleetWeb()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def cap_by_quarter(self, start: float, quarters: int) -> Floats:
        """The lowest in each quarter hour. Periods take the place of `cap_kw`; the lowest wins."""
        minutes = np.arange(start, start + quarters * QUARTER_S, MINUTE_S, dtype=float)
        local, kw = local_seconds(minutes, self.zone), np.full(len(minutes), np.inf)
        for period in self.cap:
            np.minimum(kw, period.kw, out=kw, where=period.covers(minutes, local))
        kw[np.isinf(kw)] = self.cap_kw
        lowest: Floats = kw.reshape(quarters, -1).min(axis=1)
        return lowest


def load_fleet_config(path: Path) -> FleetConfig:
    try:
        config = FleetConfig.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, FleetConfig)}") from None
    return with_absolute_paths(config, path.absolute().parent)
