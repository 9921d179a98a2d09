"""The paper's model: a parked state, left at a rate by time of day, and K hidden driving states."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from controller.arrays import Floats

DAY_MINUTES = 1440
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class PaperModel:
    departure: Floats  # (2, 1440) chance of leaving in that minute; weekdays, then weekends
    first_state: Floats  # (K,) the hidden state in which an absence starts
    transitions: Floats  # (K, K) per minute; 1 minus a row's sum is the chance of ending
    drain_kw: Floats  # (K,) battery power used in each

    def __post_init__(self) -> None:
        states = self.first_state.size
        shapes = [getattr(self, field.name).shape for field in fields(self)]
        if not states or shapes != [(2, DAY_MINUTES), (states,), (states, states), (states,)]:
            raise ValueError(f"the parts of the paper's model have the wrong shapes: {shapes}")
        chances = (self.departure, self.first_state, self.transitions, self.transitions.sum(axis=1))
        if not all(((part >= 0) & (part <= 1 + ROUNDING)).all() for part in chances):
            raise ValueError("a chance in the paper's model is not between 0 and 1")

    def to_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "PaperModel":
        try:
            return cls(*(np.array(stored[field.name], dtype=float) for field in fields(cls)))
        except (KeyError, TypeError) as error:
            raise ValueError(f"the paper's model cannot be read: {error!r}") from None

    @property
    def minutes_in_state(self) -> Floats:
        """How long an absence stays in each hidden state, on average."""
        moves = np.eye(len(self.first_state)) - self.transitions
        return np.linalg.solve(moves.T, self.first_state).astype(np.float64)

    def belief(self, minutes_away: int) -> Floats:
        """The chance of each hidden state, given that the absence has lasted this long.

        This is the hidden Markov model's forward filter; every minute away looks the same, so it
        reduces to a matrix power. It completes the paper's model: a plan made in mid-trip would
        start from it. The controller always plans from the plugged-in state, and does not call it.
        """
        # Scaled by the slowest decay, so that a long absence does not underflow.
        decay = np.abs(np.linalg.eigvals(self.transitions)).max()
        if decay == 0:
            return self.first_state
        scaled = np.linalg.matrix_power(self.transitions / decay, max(minutes_away, 0))
        weights: Floats = self.first_state @ scaled
        return weights / float(weights.sum())
