"""Reads a text file within a size limit, and names the place in any error."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.errors import InputError
from hw.text import decode, quoted, read_bytes

MAX_LISTED = 20


def read_text(path: Path, limit_bytes: int) -> str:
    with naming(path):
        return decode(read_bytes(path, limit_bytes))


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Puts a file or a line before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except MemoryError:
        raise InputError(f"{place}: there is not enough free memory to read it") from None


def listed(texts: Iterable[str]) -> str:
    shown = list(texts)
    return ", ".join(map(quoted, shown[:MAX_LISTED])) + ", ..." * (len(shown) > MAX_LISTED)
