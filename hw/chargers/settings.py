"""The keys of the [charger] section that describe the device."""

from pydantic import Field

from hw.links.settings import DeviceSettings


class ChargerSettings(DeviceSettings):
    address: str | None = Field(None, min_length=1)
    pin: int | None = Field(None, ge=0, le=53)
    active_high: bool = True
    current_steps: bool | None = None  # None: as the back end thinks best
    phases: int | None = Field(None, ge=1, le=3)  # None: three above 7.7 kW
    volts: float = Field(230, ge=100, le=280)
    min_amps: int = Field(6, ge=6, le=32)
