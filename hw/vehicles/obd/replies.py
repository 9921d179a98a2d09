"""From an adapter's lines to each control unit's answer: error lines, ISO-TP and UDS."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

FRAME = re.compile("[0-9A-F]+")
RESET = re.compile(r"LV ?RESET|ERR94|ELM327")  # after each, all settings are back at defaults
ERROR = re.compile(
    r"NO DATA|UNABLE TO CONNECT|STOPPED|BUFFER FULL|BUS BUSY|(?:CAN|BUS|FB|DATA|RX) ERROR"
    r"|ERR[0-9A-F]{2}|^\?$"
)
NOT_A_FRAME = re.compile(rf"{ERROR.pattern}|SEARCHING\.*")
CORRUPTED = "<"  # as in <DATA ERROR, which points at the frame before it
FRAME_DIGITS = 16
UNPRINTABLE = bytes(byte for byte in range(256) if not 32 <= byte < 127 and byte not in b"\r\n")

POSITIVE = 0x40
NEGATIVE = 0x7F
BUSY, PENDING = 0x21, 0x78
REFUSALS = {
    0x11: "service not supported",
    0x12: "request not supported",
    BUSY: "busy",
    0x22: "conditions not correct",
    0x31: "unknown identifier",
    0x33: "security access needed",
    PENDING: "answer still pending",
    0x7F: "not in this session",
}


@dataclass(frozen=True, slots=True)
class EcuAnswer:
    """If a frame was lost or damaged, `data` is the intact start, and is shorter than `length`."""

    data: bytes
    length: int


@dataclass(frozen=True, slots=True)
class Reply:
    answers: dict[str, EcuAnswer] = field(default_factory=dict)  # by sender, without the echo
    problem: str | None = None  # why there is none
    ask_again: bool = False


def split_lines(raw: bytes) -> list[str]:
    """Clones send NULs and other stray bytes, and any kind of line ending."""
    text = raw.translate(None, UNPRINTABLE).decode("ascii").upper()
    return [line.strip() for line in text.splitlines() if line.strip()]


def parse_reply(lines: list[str], request: str, id_digits: int) -> Reply:
    asked = bytes.fromhex(request)
    echo = bytes([asked[0] + POSITIVE]) + asked[1:]
    answers, refusal = {}, None
    for sender, frames in _frames_by_sender(lines, id_digits).items():
        for message in _reassemble(frames):
            if message.data.startswith(echo):
                answers[sender] = EcuAnswer(message.data[len(echo) :], message.length - len(echo))
            elif len(message.data) >= 3 and message.data[:2] == bytes([NEGATIVE, asked[0]]):
                refusal = message.data[2]
    if answers:
        return Reply(answers)
    if refusal is None:
        errors = (error[0] for line in lines if (error := ERROR.search(line)))
        return Reply(problem=next(errors, "no readable answer"))
    why = REFUSALS.get(refusal, f"code {refusal:02X}")
    return Reply(problem=f"refused: {why}", ask_again=refusal in (BUSY, PENDING))


def _frames_by_sender(lines: list[str], id_digits: int) -> dict[str, list[bytes]]:
    texts: list[str] = []
    for line in lines:
        before, corrupted, _ = line.partition(CORRUPTED)
        for part in filter(None, NOT_A_FRAME.split(before)):
            texts += _split_frames(part.replace(" ", ""), id_digits)
        if corrupted:
            del texts[-1:]
    frames: dict[str, list[bytes]] = {}
    for text in texts:
        body = text[id_digits:]
        if FRAME.fullmatch(text) and len(body) % 2 == 0 and 4 <= len(body) <= FRAME_DIGITS:
            frames.setdefault(text[:id_digits], []).append(bytes.fromhex(body))
    return frames


def _split_frames(digits: str, id_digits: int) -> Iterator[str]:
    """Some adapters lose the line endings. A frame ends only where the next id begins."""
    while len(digits) > id_digits + FRAME_DIGITS:
        # Units that answer the same request differ only in the end of their ids.
        similar = digits[: 2 if id_digits == 3 else 6]
        next_frame = re.compile(f"{re.escape(similar)}.{{{id_digits - len(similar)}}}[012]")
        ends = [id_digits + FRAME_DIGITS]
        if single := re.match("0([1-6])", digits[id_digits:]):  # it may come without padding
            ends.insert(0, id_digits + 2 + 2 * int(single[1]))
        if (end := next((end for end in ends if next_frame.match(digits, end)), None)) is None:
            break
        yield digits[:end]
        digits = digits[end:]
    if digits:
        yield digits


def _reassemble(frames: list[bytes]) -> Iterator[EcuAnswer]:
    for index, frame in enumerate(frames):
        kind, low = divmod(frame[0], 16)
        if kind == 0 and 0 < low < len(frame):
            yield EcuAnswer(frame[1 : 1 + low], low)
        elif kind == 1 and len(frame) == 8:
            yield _join(frame, frames[index + 1 :])


def _join(first: bytes, later: list[bytes]) -> EcuAnswer:
    length = int.from_bytes(first[:2]) & 0xFFF
    data = first[2:]
    for number, frame in enumerate(later, start=1):
        wanted = min(7, length - len(data))
        if wanted <= 0 or frame[0] != 0x20 + number % 16 or len(frame) - 1 < wanted:
            break
        data += frame[1:]
    return EcuAnswer(data[:length], length)
