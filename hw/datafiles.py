"""Reads the TOML files that users write for this package: car profiles and bench scenarios."""

import difflib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hw.devices import SetupError
from hw.settings import explain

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


def validated(model: type[Model], table: dict[str, Any], path: Path) -> Model:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise SetupError(f"{path}: {explain(error, model)}") from None
