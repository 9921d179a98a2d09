"""From bytes to text, in whichever encoding an editor or a spreadsheet chose."""

import codecs
import io
import math
from collections.abc import Iterator
from pathlib import Path

from hw.errors import InputError

MIB = 1 << 20
MAX_QUOTED = 60
PIECE_LENGTH = 250_000
MARKS = (  # UTF-32's little-endian mark starts like UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as a line feed."""
    return "".join(pieces(data))


def pieces(data: bytes) -> Iterator[str]:
    """What `decode` gives, in pieces that are never empty. Whole, it can take four times `data`."""
    rest = _decoded(data)
    piece = next(rest, "")
    fenced = piece.startswith("```")  # copied from a page with its code fence
    if fenced:
        piece = "\n" + piece.partition("\n")[2]  # line numbers stay right
    for following in rest:
        yield piece
        piece = following
    if piece := piece.rstrip().removesuffix("```") if fenced else piece:
        yield piece


def count_in(data: bytes, characters: str) -> int:
    return sum(piece.count(character) for piece in pieces(data) for character in characters)


def _decoded(data: bytes) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), _encoding(data), errors="replace")
    padded = False
    while piece := stream.read(PIECE_LENGTH):
        text = piece.replace("\ufeff", "").rstrip("\0\x1a")  # marks recur where files were joined
        if "\0" in text or (padded and text):
            raise InputError("this is binary data, not text")
        padded = padded or "\0" in piece
        if text:
            yield text


def _encoding(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive, not text; unpack it or save it as CSV")
    wide = _wide_encoding(data)
    stream = io.TextIOWrapper(io.BytesIO(data), wide or "utf-8")
    try:
        while stream.read(PIECE_LENGTH):
            pass
    except UnicodeDecodeError:
        if wide:
            raise InputError(f"this {wide.upper()} text is damaged or cut short") from None
        return "cp1252"
    return wide or "utf-8"


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in data[:4]]  # unmarked UTF-16 shows in its first ASCII letters
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Reads no further than the limit. Errors do not name the file."""
    try:
        check_size(path.stat().st_size, limit_bytes)
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    check_size(len(data), limit_bytes)  # a pipe has no size beforehand
    return data


def check_size(size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"larger than the limit of {limit_bytes / MIB:.3g} MiB")


def quoted(text: str) -> str:
    """A user's text, shortened and escaped for a one-line message."""
    return repr(text if len(text) <= MAX_QUOTED else text[:MAX_QUOTED] + "...")


def finite(value: object) -> float | None:
    """The number in a JSON value, which devices often send as text."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
