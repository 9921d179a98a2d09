"""Holds the cells of a column compressed, as a Python string costs 50 bytes beyond its text."""

import zlib
from collections.abc import Iterable, Iterator
from itertools import islice

BLOCK = 256  # cells that are compressed together


def pack(text: str) -> bytes:
    return zlib.compress(text.encode(errors="surrogatepass"), 1)


def unpack(block: bytes) -> str:
    return zlib.decompress(block).decode(errors="surrogatepass")


class Cells:
    """Quick to iterate over, slow to index. No cell may hold a NUL."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._blocks: list[bytes] = []
        self._count = 0
        self.extend(cells)

    def extend(self, cells: Iterable[str]) -> None:
        """Every call but the last must add a multiple of BLOCK cells."""
        rest = iter(cells)
        while block := list(islice(rest, BLOCK)):
            self._blocks.append(pack("\0".join(block)))
            self._count += len(block)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        for block in self._blocks:
            yield from unpack(block).split("\0")

    def __getitem__(self, row: int) -> str:
        return unpack(self._blocks[row // BLOCK]).split("\0")[row % BLOCK]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cells) and self._blocks == other._blocks
