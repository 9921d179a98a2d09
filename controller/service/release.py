"""`chargetide release`: leaves the charger able to charge when the daemon is not running."""

import contextlib
import math
import sqlite3
import sys
from pathlib import Path

from controller.config import Config, load_config
from controller.config.folders import state_folder
from controller.errors import InputError
from controller.service.devices import open_configured
from controller.service.store import connect_to_read, exclusive
from controller.service.store.serialization import read_commands, read_snapshot, read_state
from hw.clock import clock_from_environment


def release_charger(config_file: Path) -> float | None:
    """Returns the grid limit in kW that was applied, if one is in force."""
    config, clock = _any_config(config_file), clock_from_environment()
    with exclusive(config.state_dir):
        max_kw = stored_limit_kw(config.state_dir, clock.now())
        vehicle, charger = open_configured(config, clock)
        with contextlib.closing(vehicle), contextlib.closing(charger):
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


def stored_limit_kw(state_dir: Path, wall: float) -> float | None:
    """The setpoint that keeps to the limit in force, on the phases that the car draws on."""
    state = _stored(state_dir)
    try:
        max_kw, snapshot = read_commands(state).at(wall).max_kw, read_snapshot(state)
    except ValueError:
        return None
    factor = snapshot.calibration.phase_factor if snapshot and snapshot.calibration else 1
    return max_kw / factor if math.isfinite(max_kw) else None


def _stored(state_dir: Path) -> dict[str, str]:
    try:
        with contextlib.closing(connect_to_read(state_dir)) as db:
            return read_state(db)
    except (OSError, ValueError, sqlite3.Error):
        return {}
