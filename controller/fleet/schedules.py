"""Turns a car's limits by quarter hour into the one command that carries them."""

from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from controller.arrays import Floats
from controller.control.commands.messages import MAX_STEPS, Schedule
from controller.time import MINUTE_S, QUARTER_S

QUARTER_MINUTES = QUARTER_S // MINUTE_S
# A fall comes this much early and a rise this much late, so that one car has stopped, and has been
# seen to, before the next starts.
HANDOVER_MINUTES = 1


def schedule_command(
    name: str, serial: int, start: float, limit_kw: Floats, firm_quarters: int | None = None
) -> Schedule:
    """`start` is that of the first quarter. Limits that take too many steps end early."""
    kw = np.floor(np.asarray(limit_kw, float) * 1000 + 1e-3) / 1000
    changes = np.flatnonzero(np.diff(kw)) + 1
    rises = kw[changes] > kw[changes - 1]
    edges = changes * QUARTER_MINUTES + np.where(rises, HANDOVER_MINUTES, -HANDOVER_MINUTES)
    spans = pairwise([0, *edges.tolist(), len(kw) * QUARTER_MINUTES])
    levels = kw[np.append(0, changes)].tolist()
    steps = [(end - begin, level) for (begin, end), level in zip(spans, levels, strict=True)]
    return Schedule(
        id=f"{name}-{serial}",
        type="schedule",
        name=name,
        serial=serial,
        start=datetime.fromtimestamp(start, UTC),
        steps=tuple(steps[:MAX_STEPS]),
        firm_minutes=None if firm_quarters is None else firm_quarters * QUARTER_MINUTES,
    )
