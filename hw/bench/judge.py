"""Judges what was observed against what a scenario expects."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from hw.bench.durations import format_duration
from hw.bench.samples import Sample, totals_of
from hw.bench.scenario import Expectation, Scenario
from hw.bench.steps import CommandStep
from hw.devices import SetupError

REACTION_S = 15.0
REACTION_REAL_S = 2.5  # threads, round trips and solves take no less on a faster clock


@dataclass(frozen=True)
class Check:
    name: str
    failure: str | None = None
    measured: str | None = None  # figures that are worth reporting even if it passes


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


def allowance_s(expectation: Expectation, speed: float) -> float:
    """The start of its window, in which the controller may still be reacting."""
    return expectation.within or REACTION_S + REACTION_REAL_S * speed


def insist_on_room(name: str, scenario: Scenario, speed: float) -> None:
    """Refuse a window that is shorter than the time to react, since it could never fail."""
    for expectation in scenario.expect:
        if expectation.until - expectation.start <= (react_s := allowance_s(expectation, speed)):
            raise SetupError(
                f"{name}: at speed {speed:g} the controller has "
                f"{format_duration(react_s)} to react, which leaves nothing of "
                f"{expectation.that!r}; lengthen it or slow down"
            )


def judge(expectation: Expectation, samples: list[Sample], speed: float) -> Check:
    start, until = format_duration(expectation.start), format_duration(expectation.until)
    name = f"{start} to {until}: {expectation.that}"
    if not samples or samples[-1].time_s < expectation.until:
        return Check(name, "the run ended before this")
    start_s = expectation.start + allowance_s(expectation, speed)
    times = [sample.time_s for sample in samples]
    first = max(bisect.bisect_right(times, start_s) - 1, 0)
    for sample in samples[first : bisect.bisect_left(times, expectation.until)]:
        if wrong := list(_mismatches(expectation, sample, samples[first].requests)):
            said = sample.status.get("reason", "nothing")
            when = format_duration(max(sample.time_s, start_s))
            return Check(name, f"at {when}, {' and '.join(wrong)}; the controller said: {said}")
    figures = list(_totals(expectation, samples))
    wrong = [f"{figure}, not {wanted}" for figure, wanted in figures if wanted]
    measured = [figure for figure, _ in figures]
    if expectation.within:
        reaction_s = _reaction_s(expectation, samples[: first + 1])
        measured.append(f"it held after {reaction_s:.1f} s")
    return Check(name, " and ".join(wrong) or None, ", ".join(measured) or None)


def _reaction_s(expected: Expectation, samples: list[Sample]) -> float:
    """From the window's start to the first of the last samples, which all meet it."""
    held_from = samples[-1].time_s
    for sample in reversed(samples):
        if any(_mismatches(expected, sample, sample.requests)):
            break
        held_from = sample.time_s
    return max(held_from - expected.start, 0)


def _totals(expected: Expectation, samples: list[Sample]) -> Iterator[tuple[str, str | None]]:
    """Each figure that is judged over the whole window, and what was wanted if it is wrong."""
    totals = totals_of(samples, expected.start, expected.until)
    if (least := expected.least_solar_share) is not None:
        share = totals.solar_kwh / totals.kwh if totals.kwh else 0.0
        figure = (
            f"a solar share of {share:.3f} in {totals.kwh:.1f} kWh "
            f"(the surplus was {totals.surplus_kwh:.1f} kWh)"
        )
        yield figure, f"{least:g} or more" if share < least else None
    if error := expected.solar_kwh_error:
        last = next(sample for sample in samples if sample.time_s >= expected.until)
        booked = (last.status.get("house") or {}).get("solar_kwh")
        true_kwh = totals_of(samples, 0, expected.until).solar_kwh
        is_right = isinstance(booked, int | float) and abs(booked - true_kwh) <= error
        figure = f"{booked} kWh booked as solar for a true {true_kwh:.2f}"
        yield figure, None if is_right else f"within {error:g}"
    for figure, value, most in (
        (f"starts: {totals.starts}", totals.starts, expected.most_starts),
        (f"writes to the charger: {totals.writes}", totals.writes, expected.most_writes),
        (
            f"{totals.battery_kwh:.2f} kWh from the home battery",
            totals.battery_kwh,
            expected.most_battery_kwh,
        ),
    ):
        if most is not None:
            yield figure, f"{most:g} at most" if value > most else None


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
        ("house", sample.house.grid_kw if sample.house else None, expected.grid_kw, "kW"),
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
