"""What the configuration says of the meter: where it is, and what it can plausibly read."""

from controller.config import Config
from controller.errors import InputError

LARGEST_HOUSE_KW = 100
OVERLOAD = 3
KW_PER_UNIT = {"kw": 1.0, "w": 0.001, "watt": 0.001, "watts": 0.001}
NO_METER = (
    "[house] has no way to get a reading; add [mqtt] for a meter that publishes there, "
    'or entities = { grid = "sensor.grid_power" } for one in Home Assistant'
)


def meter_topic(config: Config) -> str | None:
    """None unless the meter comes by MQTT."""
    house = config.house
    if house is None or house.entities.grid or config.mqtt is None:
        return None
    return house.meter_topic or f"{config.mqtt.prefix}/house"


def largest_kw(config: Config) -> float:
    """A reading beyond this is an error code, or is in another unit."""
    fuse_kw = (config.house and config.house.max_import_kw) or 0
    roof_kw = config.solar.kwp if config.solar else 0
    return max(LARGEST_HOUSE_KW, OVERLOAD * max(fuse_kw, roof_kw, config.battery.charge_kw))


def plausible_kw(kw: float, config: Config, name: str = "it") -> float:
    if not abs(kw) <= largest_kw(config):
        raise InputError(f"{name} reads over {largest_kw(config):g} kW; check its unit")
    return kw
