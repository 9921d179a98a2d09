"""Times in a scenario, which count from its start and are written like "1h30m"."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

SPAN = re.compile(r"(?:(\d{1,3})h)?(?:(\d{1,5})m(?:in)?)?(?:(\d{1,6})s)?")


def seconds_in(text: Any) -> float | None:
    match = SPAN.fullmatch(text.replace(" ", "").lower()) if isinstance(text, str) else None
    if not match or not match[0]:
        return None
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return 3600.0 * hours + 60 * minutes + seconds


def format_duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    parts = zip((*divmod(minutes, 60), rest), "hms", strict=True)
    return "".join(f"{count}{unit}" for count, unit in parts if count) or "0m"


def _span(text: Any) -> float:
    if (seconds := seconds_in(text)) is None:
        raise ValueError(f'write a time like "90s", "20m" or "1h30m", not {text!r:.40}')
    return seconds


Span = Annotated[float, BeforeValidator(_span)]
