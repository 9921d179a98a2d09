"""Judges what was observed against what a scenario expects."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from hw.bench.durations import format_duration
from hw.bench.scenario import Expectation, Scenario
from hw.bench.steps import CommandStep
from hw.devices import SetupError

REACTION_S = 15.0
REACTION_REAL_S = 2.5  # threads, round trips and solves take no less on a faster clock


@dataclass(frozen=True, slots=True)
class Sample:
    """What was observed at one time. It counts until the next sample."""

    time_s: float
    kw: float
    soc: float
    plugged: bool
    driving: bool
    requests: int  # sent on the car's bus so far
    status: dict[str, Any]  # as the controller published it
    guest_kw: float | None = None  # None while no guest is on the wallbox


@dataclass(frozen=True)
class Check:
    name: str
    failure: str | None = None


@dataclass
class Result:
    name: str
    scenario: Scenario
    speed: float
    real_s: float = 0.0
    stall_s: float = 0.0  # the longest that the bench itself was kept waiting, in real seconds
    skipped: str | None = None
    note: str | None = None
    checks: list[Check] = field(default_factory=list)  # those of `scenario.expect` come first
    samples: list[Sample] = field(default_factory=list)

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.failure]

    @property
    def outcome(self) -> str:
        return "skipped" if self.skipped else "failed" if self.failures else "passed"


def allowance_s(speed: float) -> float:
    """The start of each window, in which the controller may still be reacting."""
    return REACTION_S + REACTION_REAL_S * speed


def insist_on_room(name: str, scenario: Scenario, speed: float) -> None:
    """Refuse a window that is shorter than the time to react, since it could never fail."""
    for expectation in scenario.expect:
        if expectation.until - expectation.start <= allowance_s(speed):
            raise SetupError(
                f"{name}: at speed {speed:g} the controller has "
                f"{format_duration(allowance_s(speed))} to react, which leaves nothing of "
                f"{expectation.that!r}; lengthen it or slow down"
            )


def judge(expectation: Expectation, samples: list[Sample], speed: float) -> Check:
    start, until = format_duration(expectation.start), format_duration(expectation.until)
    name = f"{start} to {until}: {expectation.that}"
    if not samples or samples[-1].time_s < expectation.until:
        return Check(name, "the run ended before this")
    start_s = expectation.start + allowance_s(speed)
    times = [sample.time_s for sample in samples]
    first = max(bisect.bisect_right(times, start_s) - 1, 0)
    for sample in samples[first : bisect.bisect_left(times, expectation.until)]:
        if wrong := list(_mismatches(expectation, sample, samples[first].requests)):
            said = sample.status.get("reason", "nothing")
            when = format_duration(max(sample.time_s, start_s))
            return Check(name, f"at {when}, {' and '.join(wrong)}; the controller said: {said}")
    return Check(name)


def judge_answer(step: CommandStep, ack: dict[str, Any] | None) -> Check:
    verb = "accepted" if step.accepted else "refused"
    name = f"{format_duration(step.at)}: the {step.do}'s {step.command.get('type')} is {verb}"
    if ack is None:
        return Check(name, "no acknowledgement came")
    return Check(name, None if ack.get("accepted") is step.accepted else f"the answer was {ack}")


def _mismatches(expected: Expectation, sample: Sample, requests_before: int) -> Iterator[str]:
    status = sample.status
    alerts = status.get("alerts") or {}
    for car, value, bounds, unit in (
        ("car", sample.kw, expected.kw, "kW"),
        ("car", sample.soc, expected.soc, "%"),
        ("guest", sample.guest_kw, expected.guest_kw, "kW"),
    ):
        if bounds and value is None:
            yield f"there was no {car}"
        elif bounds and value is not None and not bounds[0] <= value <= bounds[1]:
            yield f"the {car} had {value:.2f} {unit}, not {bounds[0]:g} to {bounds[1]:g}"
    if expected.soc_error:
        believed = status.get("soc")
        if not isinstance(believed, int | float) or abs(believed - sample.soc) > expected.soc_error:
            yield f"the status gave a state of charge of {believed} for {sample.soc:.1f} %"
    if expected.reason and status.get("reason_code") != expected.reason:
        yield f"the reason was {status.get('reason_code')}, not {expected.reason}"
    if expected.alert and expected.alert not in alerts:
        yield f"there was no alert {expected.alert}"
    if expected.no_alert and not status:
        yield "there was no status"
    if expected.no_alert in alerts or (expected.no_alert == "*" and alerts):
        yield f"there were alerts: {alerts}"
    if expected.bus_silent and sample.requests > requests_before:
        yield "a request went out on the car's bus"
