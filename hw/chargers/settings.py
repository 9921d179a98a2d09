"""The keys of the [charger] section that describe the device."""

from hw.settings import Section


class ChargerSettings(Section):
    backend: str = "serial"
    port: str | None = None
