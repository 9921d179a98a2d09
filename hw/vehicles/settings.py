"""The [vehicle] section."""

from hw.settings import Section


class VehicleSettings(Section):
    backend: str = "serial"
    port: str | None = None
