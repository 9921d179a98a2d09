"""Reads the TOML files that users write for this package: car profiles and bench scenarios."""

import difflib
import json
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hw.devices import SetupError
from hw.settings import explain

LIMIT_BYTES = 256 * 1024

Model = TypeVar("Model", bound=BaseModel)


def shipped(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def locate(name: str, folder: Path, kind: str, base: Path = Path()) -> Path:
    """The file that is shipped in `folder` under this name, or else the name as a path."""
    names = shipped(folder)
    by_spelling = {known.replace("-", "_"): known for known in names}
    if known := by_spelling.get(name.strip().lower().replace("-", "_")):
        return folder / f"{known}.toml"
    if "/" in name or name.lower().endswith(".toml"):
        return base / Path(name).expanduser()
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.4)
    hint = f" (did you mean {nearest[0]}?)" if nearest else ""
    raise SetupError(
        f"there is no {kind} {name[:60]!r}{hint}; "
        f"give the path of a .toml file, or one of {', '.join(names)}"
    )


def read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(LIMIT_BYTES + 1)
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > LIMIT_BYTES:
        raise SetupError(f"{path} is larger than the limit of {LIMIT_BYTES // 1024} KiB")
    try:
        text = data.decode(json.detect_encoding(data))  # UTF-8, 16 or 32, marked or not
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise SetupError(f"{path} is not TOML: {error}") from None


def validated(model: type[Model], table: dict[str, Any], path: Path) -> Model:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise SetupError(f"{path}: {explain(error, model)}") from None
