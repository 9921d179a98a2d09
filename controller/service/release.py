"""`chargetide release`: leaves the charger able to charge when the daemon is not running."""

import contextlib
import math
import sqlite3
import sys
from pathlib import Path

from controller.config import Config, load_config
from controller.config.folders import state_folder
from controller.control.commands.active import ActiveCommands, InForce
from controller.control.house.fuse import within_house
from controller.errors import InputError
from controller.service.devices import open_configured
from controller.service.store import connect_to_read, exclusive
from controller.service.store.serialization import read_commands, read_snapshot, read_state
from hw.clock import clock_from_environment
from hw.devices import Capabilities


def release_charger(config_file: Path) -> float | None:
    """Returns the limit in kW that was applied, if the grid or the main fuse sets one."""
    config, clock = _any_config(config_file), clock_from_environment()
    with exclusive(config.state_dir):
        vehicle, charger = open_configured(config, clock)
        with contextlib.closing(vehicle), contextlib.closing(charger):
            max_kw = _unattended_kw(config, charger.capabilities, clock.now())
            charger.release(max_kw)
    return max_kw


def _any_config(path: Path) -> Config:
    """Falls back on the last configuration that ran, so a typo cannot leave the charger off."""
    try:
        return load_config(path)
    except InputError as error:
        last = _stored(state_folder()).get("config")
        if last is None or not path.exists():
            raise
        print(f"chargetide: {error}; using the last one that ran", file=sys.stderr)
        return Config.model_validate_json(last)


def grid_limit_in_force(state_dir: Path, wall: float) -> bool:
    in_force, _ = _stored_limits(state_dir, wall)
    return math.isfinite(min(in_force.max_kw, in_force.site_max_kw))


def _unattended_kw(config: Config, capabilities: Capabilities, wall: float) -> float | None:
    """The setpoint that keeps to the limits with no meter, on the phases that the car draws on."""
    in_force, factor = _stored_limits(config.state_dir, wall)
    least_kw = factor * min(kw for kw in capabilities.levels_kw if kw > 0)
    max_kw = within_house(in_force, config.fuse_kw, None, least_kw).max_kw
    return max_kw / factor if math.isfinite(max_kw) else None


def _stored_limits(state_dir: Path, wall: float) -> tuple[InForce, float]:
    """What the commands ask for, and how many times its setpoint the car draws."""
    state = _stored(state_dir)
    try:
        commands, snapshot = read_commands(state), read_snapshot(state)
    except ValueError:
        commands, snapshot = ActiveCommands(), None
    calibration = snapshot.calibration if snapshot else None
    return commands.at(wall), calibration.phase_factor if calibration else 1.0


def _stored(state_dir: Path) -> dict[str, str]:
    try:
        with contextlib.closing(connect_to_read(state_dir)) as db:
            return read_state(db)
    except (OSError, ValueError, sqlite3.Error):
        return {}
