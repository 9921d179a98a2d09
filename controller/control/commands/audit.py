"""The audit log's entries, and the metering of the car's response to the grid's commands."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from controller.control.commands.active import ActiveCommands
from controller.control.commands.messages import Source
from controller.time import HOUR_S


@dataclass(frozen=True, slots=True)
class AuditEntry:
    time: float
    source: Source
    id: str | None
    event: Literal["accepted", "refused", "ended"]
    reason: str = ""
    command: str = ""
    digest: str = ""  # of the whole command, to know a repeat by
    observed_s: float | None = None
    metered_s: float | None = None  # for the rest of the observed time, power was estimated
    imported_kwh: float | None = None
    exported_kwh: float | None = None
    peak_kw: float | None = None


@dataclass(frozen=True, slots=True)
class Response:
    observed_s: float = 0.0
    metered_s: float = 0.0
    imported_kwh: float = 0.0
    exported_kwh: float = 0.0
    peak_kw: float = 0.0


class ResponseMeter:
    def __init__(self, responses: dict[str, Response]) -> None:
        self.responses = dict(responses)

    def add(
        self, commands: ActiveCommands, since: float, elapsed_s: float, kw: float, metered: bool
    ) -> None:
        kwh = kw * elapsed_s / HOUR_S
        for id in {o.id for o in commands.items if o.source == "grid" and o.covers(since)}:
            so_far = self.responses.get(id, Response())
            self.responses[id] = Response(
                so_far.observed_s + elapsed_s,
                so_far.metered_s + elapsed_s * metered,
                so_far.imported_kwh + max(kwh, 0),
                so_far.exported_kwh + max(-kwh, 0),
                max(so_far.peak_kw, kw, key=abs),
            )

    def close(
        self, before: ActiveCommands, after: ActiveCommands, wall: float, reason: str
    ) -> Iterable[AuditEntry]:
        """An entry for each command that is in `before` and has nothing left in `after`."""
        left = {(command.source, command.id) for command in after.items}
        for source, id in dict.fromkeys((command.source, command.id) for command in before.items):
            if (source, id) in left:
                continue
            entry = AuditEntry(wall, source, id, "ended", reason)
            if source == "grid":
                response = self.responses.pop(id, Response())
                entry = replace(
                    entry,
                    observed_s=round(response.observed_s),
                    metered_s=round(response.metered_s),
                    imported_kwh=round(response.imported_kwh, 3),
                    exported_kwh=round(response.exported_kwh, 3),
                    peak_kw=round(response.peak_kw, 2),
                )
            yield entry
