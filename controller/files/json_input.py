"""Reads JSON within limits, and turns a list of records into a table."""

import json
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice, repeat
from typing import Any

from controller.errors import InputError
from controller.files.cells import BLOCK, Cells, pack, unpack
from controller.files.problems import Problems
from controller.files.table import KEPT_LENGTH, MAX_COLUMNS, Column, Table, check_shape
from hw.text import MIB, PIECE_LENGTH, count_in, decode, pieces, quoted

MAX_DEPTH = 20
MAX_VALUES = 3_000_000
MAX_VALUES_OUTSIDE_LISTS = 50_000
WHOLE_BYTES, WHOLE_VALUES = 4 * MIB, 250_000  # a larger document is read piece by piece
TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
TOO_MANY_DIGITS = "a number has too many digits"
SPACE = re.compile(r"[ \t\n]*")


class PackedList:
    """A list in a large document. It is kept as compressed text, and parsed as it is iterated."""

    def __init__(self) -> None:
        self._parts: list[bytes | list[Any]] = []
        self._count = 0

    def add_texts(self, texts: list[str]) -> None:
        if texts:
            self._parts.append(pack(f"[{','.join(texts)}]"))
            self._count += len(texts)

    def add_value(self, value: Any) -> None:
        self._parts.append([value])
        self._count += 1

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        for part in self._parts:
            yield from json.loads(unpack(part)) if isinstance(part, bytes) else part


JsonList = list | PackedList  # type: ignore[type-arg]  # also for isinstance


def parse_json(text: str) -> Any:
    _check_values(sum(map(text.count, ",[{")))
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(_explain(error)) from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError:
        raise InputError(TOO_MANY_DIGITS) from None
    _check_depth(document, MAX_DEPTH)
    return document


def load_json(data: bytes) -> Any:
    """Like `parse_json`, in little memory: the lists of a large document are PackedLists."""
    values = count_in(data, ",[{")
    _check_values(values)
    if len(data) <= WHOLE_BYTES and values <= WHOLE_VALUES:
        return parse_json(decode(data))
    return _JsonStream(pieces(data)).document()


def _check_values(count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"larger than the limit of {MAX_VALUES:,} values")


def _check_depth(value: Any, levels: int) -> None:
    level = [value]
    for _ in range(levels):
        level = [child for parent in level for child in _containers_in(parent)]
        if not level:
            return
    raise InputError(TOO_DEEP)


def _containers_in(parent: Any) -> Iterator[Any]:
    if isinstance(parent, dict | list):
        children = parent.values() if isinstance(parent, dict) else parent
        yield from (child for child in children if isinstance(child, dict | list))


def _explain(error: json.JSONDecodeError, lines_before: int = 0) -> str:
    rest = error.doc[error.pos :].strip()
    if not rest or error.msg.startswith("Unterminated"):
        fix = "it is cut short"
    elif rest.startswith(("'", "datetime", "None", "True", "False")):
        fix = "this is Python's notation; in a Home Assistant template add | to_json"
    elif rest.startswith(("/", "#")):
        fix = "remove the comment"
    elif rest[0] in ",]}":
        fix = "remove the comma before the bracket, or add the missing value"
    else:
        fix = error.msg.lower()
    place = f"line {lines_before + error.lineno}, column {error.colno}"
    return f"{place}: not valid JSON at {quoted(rest[:20])}: {fix}"


class _JsonStream:
    """Walks the outer objects and lists, and leaves each entry of a list to the json module."""

    def __init__(self, text: Iterator[str]) -> None:
        self._rest, self._text, self._at = text, "", 0
        self._lines_before = self._values = 0
        self._decode = json.JSONDecoder().raw_decode

    def document(self) -> Any:
        try:
            document = self._value(MAX_DEPTH)
            if self._peek():
                raise json.JSONDecodeError("Extra data", self._text, self._at)
        except json.JSONDecodeError as error:
            if error.msg.startswith("Unterminated") and next(self._rest, ""):
                raise InputError(
                    f"a text is longer than the limit of {PIECE_LENGTH:,} characters"
                ) from None
            raise InputError(_explain(error, self._lines_before)) from None
        except RecursionError:
            raise InputError(TOO_DEEP) from None
        except InputError:
            raise
        except ValueError:
            raise InputError(TOO_MANY_DIGITS) from None
        return document

    def _peek(self) -> str:
        """The next character that is not a space. At least a piece of text is in hand after it."""
        while True:
            if spaces := SPACE.match(self._text, self._at):
                self._at = spaces.end()
            if len(self._text) - self._at >= PIECE_LENGTH or not (more := next(self._rest, "")):
                return self._text[self._at : self._at + 1]
            self._lines_before += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + more, 0

    def _take(self, expected: str) -> str:
        mark = self._peek()
        if not mark or mark not in expected:
            raise json.JSONDecodeError(f"Expecting {' or '.join(expected)}", self._text, self._at)
        self._at += 1
        return mark

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        """Stops before each entry of an object or a list."""
        self._take(opening)
        if self._peek() == closing:
            self._take(closing)
            return
        yield
        while self._take("," + closing) == ",":
            yield

    def _value(self, levels: int) -> Any:
        self._values += 1
        if self._values > MAX_VALUES_OUTSIDE_LISTS:
            raise InputError(
                f"larger than the limit of {MAX_VALUES_OUTSIDE_LISTS:,} values outside lists"
            )
        opening = self._peek()
        if opening not in ("{", "["):
            return self._scalar()
        if not levels:
            raise InputError(TOO_DEEP)
        return self._object(levels - 1) if opening == "{" else self._list(levels - 1)

    def _scalar(self) -> Any:
        value, self._at = self._decode(self._text, self._at)
        return value[:KEPT_LENGTH] if isinstance(value, str) else value

    def _object(self, levels: int) -> dict[str, Any]:
        found = {}
        for _ in self._entries("{", "}"):
            if self._peek() != '"':
                raise json.JSONDecodeError("Expecting a name in quotes", self._text, self._at)
            key = self._scalar()
            self._take(":")
            found[key] = self._value(levels)
        return found

    def _list(self, levels: int) -> PackedList:
        found, length = PackedList(), 0
        texts: list[str] = []
        for _ in self._entries("[", "]"):
            self._peek()
            try:
                value, end = self._decode(self._text, self._at)
            except json.JSONDecodeError:  # longer than the text in hand, or not valid
                found.add_texts(texts)
                found.add_value(self._value(levels))
                texts, length = [], 0
                continue
            texts.append(text := self._text[self._at : end])
            self._at, length = end, length + len(text)
            if text.count("[") + text.count("{") > levels:
                _check_depth(value, levels)
            if length > PIECE_LENGTH // 8:
                found.add_texts(texts)
                texts, length = [], 0
        found.add_texts(texts)
        return found


def table_of(records: Iterable[Any]) -> Table:
    """A column for each key. The keys of an inner object become "outer inner"."""
    problems, places = Problems("entry"), array("I")
    columns: dict[str, Cells] = {}

    def rows() -> Iterator[dict[str, str]]:
        for number, record in enumerate(records, 1):
            check_shape(number, 1)
            if isinstance(record, dict):
                row = dict(islice(flattened(record), MAX_COLUMNS + 1))
                check_shape(1, len(row))
                places.append(number)
                yield row
            elif record is not None:
                _reject(number, record, problems)

    rest = rows()
    while block := list(islice(rest, BLOCK)):
        headings = dict.fromkeys([*columns, *(heading for row in block for heading in row)])
        check_shape(len(places), len(headings))
        for heading in headings:
            if heading not in columns:
                columns[heading] = Cells(repeat("", len(places) - len(block)))
            columns[heading].extend(row.get(heading, "") for row in block)
    if not columns:
        problems.warnings(good_rows=0)
        if places:
            raise InputError("its entries are empty")
    return Table([Column(heading, cells, places, problems) for heading, cells in columns.items()])


def _reject(number: int, record: Any, problems: Problems) -> None:
    problem = "is not an object with a start and a price"
    problems.reject(number, problem, lambda: f"{quoted(_cell(record))} {problem}")


def flattened(record: dict[str, Any], outer: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        heading = _cell(f"{outer} {key}") if outer else key[:KEPT_LENGTH]
        if isinstance(value, dict):
            yield from flattened(value, heading)
        elif isinstance(value, list) and value and all(map(_is_amount, value)):
            yield from ((_cell(f"{heading} {v['unit']}"), _cell(v["value"])) for v in value)
        else:
            yield heading, _cell(value)


def _is_amount(value: Any) -> bool:
    return isinstance(value, dict) and "unit" in value and "value" in value


def _cell(value: Any) -> str:
    if isinstance(value, JsonList):
        return "[...]" if len(value) else ""
    return "" if value is None else str(value).strip()[:KEPT_LENGTH].replace("\0", "\ufffd")
