"""Which configuration changes apply on a reload, and which need a restart."""

from typing import Any

from controller.config.sections import Config

# Any other key needs a restart: a device, a connection, the habits or stored prices depend on it.
LIVE_SECTIONS = ("timezone", "tariff", "calendar")
LIVE_KEYS = {
    "battery": ("reserve_soc", "max_soc"),
    "driver": ("caution", "penalty_per_hour", "speed_kmh", "kwh_per_km", "allow_dispatch"),
    "prices": ("file", "unit"),
    "charger": ("min_on_s", "min_off_s", "max_starts", "random_delay_s"),
}


def reloaded(running: Config, new: Config) -> tuple[Config, list[str]]:
    """`running` updated with the live keys of `new`, and the sections that need a restart."""
    changes: dict[str, Any] = {name: getattr(new, name) for name in LIVE_SECTIONS}
    for name, keys in LIVE_KEYS.items():
        live = {key: getattr(getattr(new, name), key) for key in keys}
        changes[name] = getattr(running, name).model_copy(update=live)
    config = running.model_copy(update=changes)
    return config, [name for name, wanted in new if wanted != getattr(config, name)]
