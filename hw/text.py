"""From bytes to text, in whichever encoding an editor or a spreadsheet chose."""

import codecs
from pathlib import Path

from hw.errors import InputError

MIB = 1 << 20
MAX_QUOTED = 60
MARKS = (  # UTF-32's little-endian mark starts like UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as a line feed."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive, not text; unpack it or save it as CSV")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"this {encoding.upper()} text is damaged or cut short") from None
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # marks recur where files were joined
    if "\0" in text:
        raise InputError("this is binary data, not text")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.startswith("```"):  # copied from a page with its code fence; line numbers stay right
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    return text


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
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    check_size(data, limit_bytes)
    return data


def check_size(data: bytes, limit_bytes: int) -> None:
    if len(data) > limit_bytes:
        raise InputError(f"larger than the limit of {limit_bytes / MIB:.3g} MiB")


def quoted(text: str) -> str:
    """A user's text, shortened and escaped for a one-line message."""
    return repr(text if len(text) <= MAX_QUOTED else text[:MAX_QUOTED] + "...")
