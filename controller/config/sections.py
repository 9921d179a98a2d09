"""Every key of the configuration. config.example.toml explains them."""

import contextlib
import ipaddress
import math
import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from tzlocal import get_localzone_name

from controller.config.folders import state_folder
from controller.prices.reading import PriceFormat
from controller.prices.tariff import Tariff
from controller.prices.units import check_unit
from hw.device_settings import (
    BrokerSettings,
    ChargerSettings,
    EntityId,
    HomeAssistantSettings,
    Latitude,
    Longitude,
    VehicleSettings,
)
from hw.settings import Section
from hw.wiring import Rating


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone; use a name like "Europe/Oslo"') from None
    return name


def _currency(code: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", code):
        raise ValueError(f'{code!r} is not a currency; use three letters, like "EUR"')
    return code.upper()


def _topic(text: str) -> str:
    if not text.strip("/") or any(character in text for character in "+#\0"):
        raise ValueError("a topic must not be empty or hold + or #")
    return text.rstrip("/")


def _source(text: str) -> str:
    from controller.config.price_sources import source_named  # only when it is configured

    return source_named(text)


def _any_url(text: str) -> str:
    """No message repeats the URL, which may be a secret."""
    url = text.strip()
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9+.-]*://.*", url) or not url.isprintable():
        raise ValueError("give a whole URL on one line, like https://example.org/path")
    return _web_url(url) if is_web_url(url) else url


def _web_url(text: str) -> str:
    url = text.strip()
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        usable = parts.hostname and parts.port != 0 and url.isprintable() and " " not in url
        if is_web_url(url) and usable:
            return url
    raise ValueError(
        "give a URL that starts with https:// or http:// and has a valid host and port"
    )


def calendar_url(text: str) -> str:
    """webcal:// is how calendar apps mark an address that is fetched by HTTPS."""
    return _web_url(re.sub(r"(?i)^\s*webcals?://", "https://", text))


def _calendar_entity(name: str) -> str:
    if not name.startswith("calendar."):
        raise ValueError(f'{name!r} is not a calendar; use an entity like "calendar.family"')
    return name


def _origin(text: str) -> str:
    parts = urlsplit(_web_url(text))
    if parts.path.strip("/") or parts.query or parts.username is not None:
        raise ValueError("give only a scheme, host and port, like https://example.org:8443")
    return f"{parts.scheme}://{parts.netloc}"


def is_web_url(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def local_zone() -> str:
    try:
        return _known_zone(get_localzone_name() or "UTC")
    except (LookupError, ValueError):
        return "UTC"


AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Caution = Annotated[Literal["thrifty", "balanced", "careful"], AnyCase]
Currency = Annotated[str, AfterValidator(_currency)]
Topic = Annotated[str, AfterValidator(_topic)]
Zone = Annotated[str, AfterValidator(_known_zone)]


class Battery(Section):
    capacity_kwh: float = Field(60, ge=1, le=1000)  # commands that use it insist that it is set
    reserve_soc: float = Field(20, ge=0, le=100)
    max_soc: float = Field(100, gt=0, le=100)
    charge_kw: float = Field(7.4, ge=0.1, le=350)
    discharge_kw: float = Field(0, ge=0, le=350)
    charge_efficiency: float = Field(0.9, ge=0.1, le=1)
    discharge_efficiency: float = Field(0.9, ge=0.1, le=1)

    @model_validator(mode="after")
    def _reserve_is_below_the_maximum(self) -> Self:
        if self.reserve_soc > self.max_soc:
            raise ValueError(f"reserve_soc {self.reserve_soc:g} is above max_soc {self.max_soc:g}")
        return self

    @property
    def rating(self) -> Rating:
        return Rating(**self.model_dump(exclude={"reserve_soc", "max_soc"}))


class Driver(Section):
    model: Annotated[Literal["outing", "paper"], AnyCase] = "outing"
    caution: Caution = "balanced"
    penalty_per_hour: float | None = Field(None, ge=0)
    speed_kmh: float = Field(40, gt=0, le=200)
    kwh_per_km: float = Field(0.2, gt=0, le=2)
    allow_dispatch: bool = True


class Prices(Section):
    source: Annotated[str, AfterValidator(_source)] | None = None
    token_file: Path | None = None
    url: Annotated[str, AfterValidator(_origin)] | None = None
    area: str | None = None
    file: Path | None = None
    entity: EntityId | None = None
    unit: Annotated[str, AfterValidator(check_unit)] | None = None

    @model_validator(mode="after")
    def _the_source_has_the_area(self) -> Self:
        if self.source:
            from controller.config.price_sources import area_at

            area_at(self.source, self.area)
        elif self.url or self.token_file:
            raise ValueError("url and token_file belong to a source; set source too")
        return self


class Notify(Section):
    url: Annotated[str, AfterValidator(_any_url)] | None = Field(None, repr=False)
    token_file: Path | None = None
    heartbeat_url: Annotated[str, AfterValidator(_web_url)] | None = Field(None, repr=False)
    evening_question: bool = False

    @model_validator(mode="after")
    def _the_token_has_a_use(self) -> Self:
        if self.token_file and not is_web_url(self.url or ""):
            raise ValueError("token_file needs a url that starts with https:// or http://")
        if self.evening_question and not self.url:
            raise ValueError("evening_question needs a url to be sent to")
        return self


class CalendarSection(Section):
    url: Annotated[str, AfterValidator(calendar_url)] | None = Field(None, repr=False)
    url_file: Path | None = None
    file: Path | None = None
    entity: Annotated[EntityId, AfterValidator(_calendar_entity)] | None = None

    @property
    def sources(self) -> dict[str, str | Path]:
        """Each key that is set is a calendar of its own."""
        return {key: value for key, value in self if value is not None}


class HouseEntities(Section):
    grid: EntityId | None = None
    solar: EntityId | None = None
    battery: EntityId | None = None


class HouseSection(Section):
    max_import_kw: float | None = Field(None, ge=1, le=1000)
    meter_topic: Topic | None = None
    meter_unit: Annotated[Literal["w", "kw"], AnyCase] | None = None
    meter_positive: Annotated[Literal["import", "export"], AnyCase] | None = None
    entities: HouseEntities = HouseEntities()

    @model_validator(mode="after")
    def _the_entities_have_a_meter(self) -> Self:
        if (self.entities.solar or self.entities.battery) and not self.entities.grid:
            raise ValueError("entities needs grid, the sensor of the whole house's power")
        return self


class Solar(Section):
    kwp: float = Field(gt=0, le=1000)
    tilt: float = Field(30, ge=0, le=90)
    azimuth: float = Field(180, ge=0, le=360)  # by the compass
    position: tuple[Latitude, Longitude]
    url: Annotated[str, AfterValidator(_origin)] | None = None


class ChargerSection(ChargerSettings):
    min_on_s: float = Field(300, ge=0, le=7200)
    min_off_s: float = Field(300, ge=0, le=7200)
    max_starts: int = Field(8, ge=1)
    random_delay_s: float = Field(0, ge=0, le=1800)


class Mqtt(BrokerSettings):
    prefix: Topic = "chargetide"
    groups: tuple[Topic, ...] = ()
    share_flexibility: bool = False
    home_assistant: bool = True
    discovery_prefix: Topic = "homeassistant"


class Web(Section):
    enabled: bool = True
    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8642, ge=0, le=65535)
    token_file: Path | None = None

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


class Config(Section):
    timezone: Zone = Field(default_factory=local_zone)
    currency: Currency = "EUR"
    state_dir: Path = Field(default_factory=state_folder)
    trust_clock: bool = False
    battery: Battery = Battery()
    driver: Driver = Driver()
    prices: Prices = Prices()
    tariff: Tariff = Tariff()
    vehicle: VehicleSettings = VehicleSettings()
    charger: ChargerSection = ChargerSection()
    house: HouseSection | None = None
    solar: Solar | None = None
    mqtt: Mqtt | None = None
    home_assistant: HomeAssistantSettings | None = None
    web: Web = Web()
    notify: Notify = Field(Notify(), exclude=True)  # keeps its secret URLs out of the store
    calendar: CalendarSection = Field(CalendarSection(), exclude=True)  # likewise

    @model_validator(mode="after")
    def _the_source_has_the_currency(self) -> Self:
        if self.prices.source:
            from controller.config.price_sources import check_currency

            check_currency(self.prices.source, self.currency)
        return self

    @model_validator(mode="after")
    def _the_roof_has_a_house(self) -> Self:
        if self.solar and not self.house:
            raise ValueError("[solar] needs [house], as the surplus is measured by its meter")
        return self

    @property
    def fuse_kw(self) -> float:
        return (self.house.max_import_kw if self.house else None) or math.inf

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def price_format(self) -> PriceFormat:
        return PriceFormat(self.currency, self.zone, self.prices.area, self.prices.unit)
