"""Reads the configuration file."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from controller.config.sections import Config
from controller.errors import InputError
from hw.settings import explain
from hw.toml import read_toml

Model = TypeVar("Model", bound=BaseModel)


def load_config(path: Path, needs_battery: bool = True) -> Config:
    return config_from(read_toml(path), path, needs_battery)


def config_from(document: dict[str, Any], path: Path, needs_battery: bool) -> Config:
    try:
        config = Config.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Config)}") from None
    if needs_battery and "capacity_kwh" not in config.battery.model_fields_set:
        raise InputError(f"{path}: set capacity_kwh under [battery] to the battery's usable size")
    return with_absolute_paths(config, path.absolute().parent)


def with_absolute_paths(section: Model, folder: Path) -> Model:
    """Resolve relative paths against the file's folder, not the working directory."""
    changes: dict[str, Any] = {}
    for key, value in section:
        if isinstance(value, Path):
            changes[key] = folder / value.expanduser()
        elif isinstance(value, BaseModel):
            changes[key] = with_absolute_paths(value, folder)
    return section.model_copy(update=changes)
