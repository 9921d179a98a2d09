"""The configuration keys that say how to reach the car, the charger and the broker."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, field_validator, model_validator

from hw.settings import Section


def _device_topic(text: str) -> str:
    if not text.strip("/") or any(character in text for character in "+#\0"):
        raise ValueError("give the device's own base topic, without + or #")
    return text.rstrip("/")


def _entity_id(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", entity := text.strip().lower()):
        raise ValueError(f"{text[:60]!r} is not an entity id; give one like sensor.car_battery")
    return entity


EntityId = Annotated[str, AfterValidator(_entity_id)]


class DeviceSettings(Section):
    backend: Annotated[str, AfterValidator(lambda name: name.strip().lower())] = "serial"
    port: str | None = Field(None, min_length=1)
    baud: int | None = Field(None, ge=300, le=4_000_000)
    checksum: bool = False
    topic: Annotated[str, AfterValidator(_device_topic)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)


Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


class VehicleEntities(Section):
    soc: EntityId | None = None
    plugged: EntityId | None = None
    odometer: EntityId | None = None
    location: EntityId | None = None


class ChargerEntities(Section):
    switch: EntityId | None = None
    current: EntityId | None = None
    plugged: EntityId | None = None
    power: EntityId | None = None


class VehicleSettings(DeviceSettings):
    entities: VehicleEntities = VehicleEntities()
    model_year: int | None = Field(None, ge=1996, le=2100)
    profile: str | Path | None = None
    min_voltage: float | None = Field(None, ge=0, le=16)
    alarm: bool | None = None  # None: as the profile says
    listen_only: bool = False
    home: tuple[Latitude, Longitude] | None = None
    home_radius_m: float = Field(150, ge=10, le=10_000)

    @field_validator("profile", mode="before")
    @classmethod
    def _a_file_is_a_path(cls, profile: Any) -> Any:
        """As a Path it counts from the configuration's folder; a built-in name stays text."""
        if not isinstance(profile, str | Path | None):
            raise ValueError("give the name of a car, or the path of a profile file, in quotes")
        is_file = isinstance(profile, str) and re.search(r"(?i)/|\.(toml|json)$", profile)
        return Path(str(profile)) if is_file else profile


class ChargerSettings(DeviceSettings):
    address: str | None = Field(None, min_length=1)
    pin: int | None = Field(None, ge=0, le=53)
    active_high: bool = True
    current_steps: bool | None = None  # None: as the back end thinks best
    phases: int | None = Field(None, ge=1, le=3)  # None: three above 7.7 kW
    volts: float = Field(230, ge=100, le=280)
    min_amps: int = Field(6, ge=6, le=32)
    entities: ChargerEntities = ChargerEntities()
    listen: str | None = Field(None, min_length=1)
    station_id: str | None = Field(None, min_length=1, max_length=48)
    password_file: Path | None = None
    allow_no_password: bool = False
    id_tag: str | None = Field(None, min_length=1, max_length=20)


class BrokerSettings(Section):
    host: str = Field("localhost", min_length=1)
    port: int | None = Field(None, ge=1, le=65535)
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _host_may_name_the_port(cls, keys: Any) -> Any:
        host = keys.get("host") if isinstance(keys, dict) else None
        if not isinstance(host, str):
            return keys
        if "/" in host:
            raise ValueError("host takes a name or name:port, not a URL; for TLS set tls = true")
        if match := re.fullmatch(r"([^:]+):(\d+)", host):
            return {"port": match[2]} | keys | {"host": match[1]}
        return keys

    @property
    def encrypted(self) -> bool:
        return self.tls or self.ca_file is not None or self.cert_file is not None

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.encrypted else 1883)


class HomeAssistantSettings(Section):
    url: str = Field(pattern=r"^(?i:https?|wss?)://\S+$")
    token_file: Path | None = None
