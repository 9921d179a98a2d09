"""The audit log's entries, and the metering of the car's response to the grid's commands."""

from dataclasses import dataclass, replace
from typing import Literal

from controller.control.commands.active import ActiveCommands
from controller.control.commands.messages import Source
from controller.control.constraints import REACTION_S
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
    peak_kw: float | None = None  # once the charger has had REACTION_S to react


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
        grid = commands.of_kind("limit", "dispatch", "price_offset")
        for id in {command.id for command in grid if command.covers(since)}:
            so_far = self.responses.get(id, Response())
            self.responses[id] = Response(
                so_far.observed_s + elapsed_s,
                so_far.metered_s + elapsed_s * metered,
                so_far.imported_kwh + max(kwh, 0),
                so_far.exported_kwh + max(-kwh, 0),
                max(so_far.peak_kw, kw * (so_far.observed_s >= REACTION_S), key=abs),
            )

    def end(self, key: tuple[Source, str], wall: float, reason: str) -> AuditEntry:
        source, id = key
        entry = AuditEntry(wall, source, id, "ended", reason)
        if source != "grid":
            return entry
        response = self.responses.pop(id, Response())
        return replace(
            entry,
            observed_s=round(response.observed_s),
            metered_s=round(response.metered_s),
            imported_kwh=round(response.imported_kwh, 3),
            exported_kwh=round(response.exported_kwh, 3),
            peak_kw=round(response.peak_kw, 2),
        )
