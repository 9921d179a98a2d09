"""Turns the text of the backtest's options into values, or says what is wrong with it."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from controller.errors import InputError

ModelOption = Annotated[
    Literal["outing", "paper"] | None, Option(help="In place of the configured model.")
]
YEARS = range(1970, 2200)


def listed(values: Sequence[str] | None) -> list[str]:
    """An option may be repeated, or hold several values with commas between them."""
    return [part.strip() for value in values or () for part in value.split(",") if part.strip()]


def moment(option: str, text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        parsed = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{option} {text}: write a date like 2024-03-01") from None
    if parsed.year not in YEARS:
        raise InputError(f"{option} {text}: the year must be from {YEARS[0]} to {YEARS[-1]}")
    return parsed


def penalties(texts: Sequence[str]) -> list[float]:
    try:
        values = [float(text) for text in texts]
    except ValueError:
        values = [math.nan]
    if not all(0 <= value < math.inf for value in values):
        raise InputError(f"--penalty {','.join(texts)}: write numbers from 0 up, like 2,10,100")
    return values


def check_output(option: str, path: Path | None, inputs: Iterable[Path | None]) -> None:
    """Check an output path before the long run, so that a typing mistake wastes no time."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{option} {path}: that is a folder; name a file")
    if not path.absolute().parent.is_dir():
        raise InputError(f"{option} {path}: there is no folder {path.parent}")
    if any(other and other.resolve() == path.resolve() for other in inputs):
        raise InputError(f"{option} {path}: that would overwrite another file of this command")
