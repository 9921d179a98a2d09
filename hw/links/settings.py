"""The keys that [vehicle] and [charger] have in common."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from hw.settings import Section


def _device_topic(text: str) -> str:
    if not text.strip("/") or any(character in text for character in "+#\0"):
        raise ValueError("give the device's own base topic, without + or #")
    return text.rstrip("/")


class DeviceSettings(Section):
    backend: Annotated[str, AfterValidator(lambda name: name.strip().lower())] = "serial"
    port: str | None = Field(None, min_length=1)
    baud: int | None = Field(None, ge=300, le=4_000_000)
    checksum: bool = False
    topic: Annotated[str, AfterValidator(_device_topic)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)
