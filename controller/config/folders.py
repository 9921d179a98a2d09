"""Where configuration, state and compiled code are: systemd's folders, or else the user's."""

import contextlib
import os
from pathlib import Path

from controller.errors import InputError

CONFIG_NAME = "config.toml"
CONFIG_VARIABLE = "CHARGETIDE_CONFIG"
SERVICE_CONFIG = Path("/etc/chargetide", CONFIG_NAME)


def user_config_link() -> Path:
    return _folder("CONFIGURATION_DIRECTORY", "XDG_CONFIG_HOME", "~/.config") / CONFIG_NAME


def find_config() -> Path:
    """For a command that is given none: the one here, the user's, or the installed service's."""
    for path in (Path(CONFIG_NAME), user_config_link(), SERVICE_CONFIG):
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises where access is denied)
            if not os.access(path, os.R_OK):
                raise InputError(f"{path} belongs to another user; try with sudo")
            return path.resolve() if path == user_config_link() else path
    raise InputError("there is no configuration yet; run `chargetide init`, or give --config FILE")


def remember_config(path: Path) -> None:
    """Lets `find_config` find it from any folder. A real file in the link's place is kept."""
    link = user_config_link()
    with contextlib.suppress(OSError):
        link.parent.mkdir(parents=True, exist_ok=True)
        if link.is_symlink() and link.resolve() != path.resolve():
            link.unlink()
        link.symlink_to(path.resolve())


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
