"""Collects what is wrong with the rows of a table, so that one warning can name them all."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.errors import InputError

MAX_REASONS = 255
RANGES_IN_A_REFUSAL = 10


class Problems:
    """A row is known by its place: its line in a CSV file, or its number in a JSON list."""

    def __init__(self, place_name: str = "line") -> None:
        self.place_name = place_name
        self.notes: list[str] = []  # warnings that leave no row out
        self._reason_at = bytearray()  # by place; 0 for a good row
        self._reasons: dict[str, tuple[int, str]] = {}  # the first place of each, and its message

    def reject(self, place: int, reason: str, describe: Callable[[], str] | None = None) -> None:
        """Leaves a row out. Only the first row with each reason is described."""
        if place >= len(self._reason_at):
            self._reason_at.extend(bytes(place + 1 - len(self._reason_at)))
        if self._reason_at[place]:
            return
        if reason not in self._reasons:
            self._reasons[reason] = place, describe() if describe else reason
        self._reason_at[place] = min(list(self._reasons).index(reason) + 1, MAX_REASONS)

    @property
    def left_out(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.array(self._reason_at))

    def are_good(self, places: Sequence[int]) -> NDArray[np.bool_]:
        return ~np.isin(places, self.left_out)

    def warnings(self, good_rows: int) -> list[str]:
        """Raises InputError if most rows are bad, since the file is then probably misread."""
        bad_rows = len(self.left_out)
        if not bad_rows:
            return self.notes
        share = f"{bad_rows:,} of {bad_rows + good_rows:,} rows"
        if bad_rows > good_rows:
            raise InputError(f"{self._described(RANGES_IN_A_REFUSAL)} ({share} are bad)")
        return [f"left out {share}: {self._described(None)}", *self.notes]

    def _described(self, most_ranges: int | None) -> str:
        reason_at, parts = np.array(self._reason_at), []
        for number, (first, message) in enumerate(self._reasons.values(), 1):
            others = np.setdiff1d(np.flatnonzero(reason_at == number), [first])
            likewise = f" (likewise {ranges(others, most_ranges)})" if len(others) else ""
            parts.append((first, f"{self.place_name} {first}: {message}{likewise}"))
        return ". ".join(text for _, text in sorted(parts))


def ranges(places: ArrayLike, most: int | None = None) -> str:
    """As in 3, 4, 7-12."""
    numbers = np.unique(places)
    breaks = np.diff(numbers) > 1
    firsts, lasts = numbers[np.append(True, breaks)], numbers[np.append(breaks, True)]
    named = ", ".join(
        str(first) if first == last else f"{first}{'-' if last > first + 1 else ', '}{last}"
        for first, last in zip(firsts[:most], lasts[:most], strict=True)
    )
    return named + ", ..." * (most is not None and len(firsts) > most)
