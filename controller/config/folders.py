"""Where configuration, state and compiled code are: systemd's folders, or else the user's."""

import os
from pathlib import Path

CONFIG_NAME = "config.toml"
SERVICE_CONFIG = Path("/etc/chargetide", CONFIG_NAME)


def user_config_link() -> Path:
    return _folder("CONFIGURATION_DIRECTORY", "XDG_CONFIG_HOME", "~/.config") / CONFIG_NAME


def state_folder() -> Path:
    return _folder("STATE_DIRECTORY", "XDG_STATE_HOME", "~/.local/state")


def cache_folder() -> Path:
    """Inside the package if that is writable, so that uninstalling removes the cache too."""
    package = Path(__file__).parents[1]
    if "CACHE_DIRECTORY" not in os.environ and os.access(package, os.W_OK):
        return package / "__pycache__"
    return _folder("CACHE_DIRECTORY", "XDG_CACHE_HOME", "~/.cache")


def _folder(systemd_variable: str, xdg_variable: str, default: str) -> Path:
    if from_systemd := os.environ.get(systemd_variable):
        return Path(from_systemd)
    return Path(os.environ.get(xdg_variable) or default).expanduser() / "chargetide"
