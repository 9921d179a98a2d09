"""Reads the configuration file."""

import contextlib
import os
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from controller.config.folders import CONFIG_NAME, SERVICE_CONFIG, user_config_link
from controller.config.sections import Config
from controller.errors import InputError
from hw.settings import explain
from hw.toml import read_toml

Model = TypeVar("Model", bound=BaseModel)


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


def load_config(path: Path, needs_battery: bool = True) -> Config:
    try:
        config = Config.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Config)}") from None
    if needs_battery and "capacity_kwh" not in config.battery.model_fields_set:
        raise InputError(f"{path}: set capacity_kwh under [battery] to the battery's usable size")
    return _with_absolute_paths(config, path.absolute().parent)


def _with_absolute_paths(section: Model, folder: Path) -> Model:
    """Resolve relative paths against the file's folder, not the working directory."""
    changes: dict[str, Any] = {}
    for key, value in section:
        if isinstance(value, Path):
            changes[key] = folder / value.expanduser()
        elif isinstance(value, BaseModel):
            changes[key] = _with_absolute_paths(value, folder)
    return section.model_copy(update=changes)
