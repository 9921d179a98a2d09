"""Reads the fields of a message leniently. Real boxes break the schemas, so none is applied."""

from datetime import UTC, datetime
from typing import Any

from hw.text import finite

Payload = dict[str, Any]
MAX_TEXT = 60


def as_text(value: object) -> str:
    """Short, and safe to show."""
    text = value.strip()[:MAX_TEXT] if isinstance(value, str) else ""
    return "".join(filter(str.isprintable, text))


def as_whole(value: object) -> int | None:
    number = finite(value)
    return int(number) if number is not None and abs(number) < 2**31 else None


def as_objects(value: object) -> list[Payload]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def as_time(value: object) -> float | None:
    try:
        time = datetime.fromisoformat(as_text(value).upper())
    except ValueError:
        return None
    # Later years are garbage, and would overflow the times that are worked out from them.
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() if 1900 < time.year < 2200 else None


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
