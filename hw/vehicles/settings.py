"""The [vehicle] section."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from hw.links.settings import DeviceSettings

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


class VehicleSettings(DeviceSettings):
    profile: str | Path | None = None
    min_voltage: float = Field(12.8, ge=0, le=16)
    listen_only: bool = False
    home: tuple[Latitude, Longitude] | None = None
    home_radius_m: float = Field(150, ge=10, le=10_000)

    @field_validator("profile", mode="before")
    @classmethod
    def _a_file_is_a_path(cls, profile: Any) -> Any:
        """As a Path it counts from the configuration's folder; a built-in name stays text."""
        if not isinstance(profile, str | Path | None):
            raise ValueError("give the name of a car, or the path of a .toml file, in quotes")
        is_file = isinstance(profile, str) and ("/" in profile or profile.lower().endswith(".toml"))
        return Path(str(profile)) if is_file else profile
