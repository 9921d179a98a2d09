"""The audit log's entries, and the metering of the car's response to the grid's commands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controller.control.car.calibration import METER_NOISE_KW, METER_TOLERANCE
from controller.control.commands.active import MAX_DURATION_S, ActiveCommand, ActiveCommands
from controller.control.commands.messages import Source
from controller.control.constraints import REACTION_S, Constraints
from controller.time import HOUR_S, MINUTE_S

DISPATCH_TOLERANCE, DISPATCH_NOISE_KW = 0.1, 0.2  # a car draws a little less than it is offered
# A command counts as kept with no more than the lesser of these unseen.
UNSEEN_S, UNSEEN_SHARE = 2 * MINUTE_S, 0.05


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
    peak_kw: float | None = None  # once the charger has reacted, or had REACTION_S to


@dataclass(frozen=True, slots=True)
class Response:
    """What has flowed during a command so far. It is stored, so its field names are format."""

    observed_s: float = 0.0
    metered_s: float = 0.0
    imported_kwh: float = 0.0
    exported_kwh: float = 0.0
    peak_kw: float = 0.0
    absent_s: float = 0.0  # with no meter, but known not to be on the charger
    broken_s: float = 0.0  # known not to be as asked, after the time to react
    has_complied: bool = False
    site_metered_s: float = 0.0  # this and the next are for a limit on the whole site
    over_s: float = 0.0  # for how long it has been over the limit, with no break


@dataclass(frozen=True, slots=True)
class EndedCommand:
    """A grid command that has ended. It is stored, so its field names are format."""

    id: str
    time: float
    reason: str
    kept: bool | None
    duration_s: float  # for how long it was in force
    response: Response
    site: bool = False  # it was judged by the house's meter


class ObservedPower(NamedTuple):
    kw: float
    metered: bool
    absent: bool
    site_kw: float | None = None  # the whole house with the car, if its meter is heard


class ResponseMeter:
    def __init__(self, responses: dict[str, Response], commands: ActiveCommands) -> None:
        held = {command.id for command in commands.items if command.source == "grid"}
        self.responses = {id: so_far for id, so_far in responses.items() if id in held}

    def add(
        self, constraints: Constraints, since: float, elapsed_s: float, flow: ObservedPower
    ) -> None:
        until = since + elapsed_s
        parts: dict[str, list[ActiveCommand]] = {}
        for command in constraints.commands.of_kind("limit", "dispatch", "price_offset"):
            if command.window[0] < until and since < command.window[1]:
                parts.setdefault(command.id, []).append(command)
        for id, in_force in parts.items():
            seconds = _covered_s([part.window for part in in_force], since, until)
            kwh, so_far = flow.kw * seconds / HOUR_S, self.responses.get(id, Response())
            # The car's meter does not show whether a limit on the whole site was kept.
            is_site = in_force[0].site
            is_known = flow.site_kw is not None if is_site else flow.metered or flow.absent
            kw = flow.site_kw or 0.0 if is_site else flow.kw
            missed = [part for part in in_force if not _complies(part, kw, constraints)]
            is_late = any(since >= _began(part) + REACTION_S for part in missed)
            # The car has its time to react to each rise in the house's load too.
            is_late = is_late and (not is_site or so_far.over_s >= REACTION_S)
            has_reacted = not (missed or is_site) or so_far.observed_s >= REACTION_S
            self.responses[id] = Response(
                so_far.observed_s + seconds,
                so_far.metered_s + seconds * flow.metered,
                so_far.imported_kwh + max(kwh, 0),
                so_far.exported_kwh + max(-kwh, 0),
                max(so_far.peak_kw, flow.kw * has_reacted, key=abs),
                so_far.absent_s + seconds * (flow.absent and not flow.metered),
                so_far.broken_s + seconds * (is_known and is_late),
                so_far.has_complied or (is_known and not missed),
                so_far.site_metered_s + seconds * (is_site and is_known),
                so_far.over_s + seconds if is_site and missed else 0.0,
            )

    def end(self, parts: Sequence[ActiveCommand], wall: float, reason: str) -> EndedCommand:
        """`parts` are all that one grid command became."""
        response = self.responses.pop(parts[0].id, Response())
        windows = [(_began(part), part.window[1]) for part in parts]
        duration_s = max(_covered_s(windows, -math.inf, wall), response.observed_s)
        ran_out = all(end <= wall for _, end in windows)
        site = parts[0].site
        seen_s = response.site_metered_s if site else response.metered_s + response.absent_s
        kept = _was_kept(response, duration_s, duration_s - seen_s, ran_out)
        return EndedCommand(parts[0].id, wall, reason, kept, duration_s, response, site)


def entry_of(outcome: EndedCommand) -> AuditEntry:
    response = outcome.response
    return AuditEntry(
        outcome.time,
        "grid",
        outcome.id,
        "ended",
        outcome.reason,
        observed_s=round(response.observed_s),
        metered_s=round(response.metered_s),
        imported_kwh=round(response.imported_kwh, 3),
        exported_kwh=round(response.exported_kwh, 3),
        peak_kw=round(response.peak_kw, 2),
    )


def _was_kept(response: Response, duration_s: float, unseen_s: float, ran_out: bool) -> bool | None:
    """None where the meter cannot tell."""
    if response.broken_s > 0:
        return False
    if duration_s == 0 or unseen_s > min(UNSEEN_S, UNSEEN_SHARE * duration_s):
        return None
    if response.has_complied:
        return True
    return False if ran_out else None  # it was withdrawn within the time to react


def _complies(command: ActiveCommand, kw: float, constraints: Constraints) -> bool:
    if command.kind == "dispatch":
        level_kw = constraints.level_within(command.kw)
        return abs(kw - level_kw) <= DISPATCH_TOLERANCE * abs(level_kw) + DISPATCH_NOISE_KW
    most_kw = command.max_kw if kw > 0 else command.max_export_kw
    return most_kw is None or abs(kw) <= most_kw * METER_TOLERANCE + METER_NOISE_KW


def _began(command: ActiveCommand) -> float:
    """Older releases did not store when a command was accepted, so assume the earliest."""
    start, end = command.window
    return max(start, end - MAX_DURATION_S if command.told is None else command.told)


def _covered_s(windows: list[tuple[float, float]], since: float, until: float) -> float:
    total_s = 0.0
    for start, end in sorted(windows):
        start, end = max(start, since), min(end, until)
        if start < end:
            total_s, since = total_s + end - start, end
    return total_s
