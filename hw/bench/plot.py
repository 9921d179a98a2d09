"""A scenario's run as a timeline picture. It needs the `plot` extra."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hw.bench import steps
from hw.bench.judge import Result, allowance_s
from hw.bench.samples import Sample

BLUE, ORANGE, GREEN, RED, GREY = "#1f5fa8", "#d98200", "#2e8b57", "#c62828", "#666666"
YELLOW = "#f7e58c"
LABEL_CHARACTERS = 60

Spans = list[tuple[float, float]]  # start and length, in minutes
Row = tuple[str, Spans, str]


def draw(result: Result, path: Path) -> None:
    rows = [*_steps(result), *_observations(result), *_expectations(result)]
    with rc_context({"text.parse_math": False, "font.size": 9}):
        heights = [2.2, 1.2, 0.9, 0.22 * len(rows)]
        figure = Figure(figsize=(12, sum(heights) + 1.2), layout="constrained")
        power, charge, price, lanes = figure.subplots(4, sharex=True, height_ratios=heights)
        title = f"{result.name}: {result.outcome} at speed {result.speed:g}"
        figure.suptitle(f"{title}\n{result.scenario.about}", wrap=True)
        _draw_levels(result, power, charge, price)
        for index, (_, spans, colour) in enumerate(rows):
            lanes.broken_barh(spans, (index - 0.3, 0.6), color=colour)
        lanes.set_yticks(range(len(rows)), [label[:LABEL_CHARACTERS] for label, _, _ in rows])
        lanes.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, result.scenario.duration / 60))
        lanes.set_xlabel("minutes")
        for axes in (power, charge, price, lanes):
            axes.grid(alpha=0.25)
        figure.savefig(path, dpi=100)


def _draw_levels(result: Result, power: Axes, charge: Axes, price: Axes) -> None:
    samples, scenario = result.samples, result.scenario
    minutes = [sample.time_s / 60 for sample in samples]

    def reported(key: str) -> list[float]:
        values = (sample.status.get(key) for sample in samples)
        return [value if isinstance(value, int | float) else math.nan for value in values]

    power.step(minutes, [s.kw for s in samples], where="post", color=BLUE, lw=2, label="flows")
    power.step(minutes, reported("set_kw"), "--", where="post", color=ORANGE, label="set")
    if any(sample.guest_kw is not None for sample in samples):
        guest_kw = [math.nan if s.guest_kw is None else s.guest_kw for s in samples]
        power.step(minutes, guest_kw, where="post", color=GREY, lw=2, label="guest")
    if houses := [sample.house for sample in samples if sample.house]:
        surplus_kw = [max(house.solar_kw - house.load_kw, 0) for house in houses]
        power.fill_between(minutes, surplus_kw, step="post", color=YELLOW, lw=0, label="surplus")
        grid_kw = [house.grid_kw for house in houses]
        power.step(minutes, grid_kw, where="post", color=GREY, lw=0.8, label="whole house")
    for expectation, check in zip(scenario.expect, result.checks, strict=False):
        start_s = expectation.start + allowance_s(expectation, result.speed)
        for bounds in filter(None, (expectation.kw, expectation.guest_kw, expectation.grid_kw)):
            window = start_s / 60, expectation.until / 60
            colour = RED if check.failure else GREEN
            power.fill_between(window, *bounds, color=colour, alpha=0.3)
    charge.plot(minutes, [s.soc for s in samples], color=BLUE, lw=2, label="true")
    charge.step(minutes, reported("soc"), "--", where="post", color=ORANGE, label="reported")
    prices = [scenario.price_at(s.time_s, s.time_s) for s in samples]
    price.step(minutes, [math.nan if p is None else p for p in prices], where="post", color=GREY)
    for axes, label in ((power, "kW"), (charge, "state of charge, %"), (price, "price per kWh")):
        axes.set_ylabel(label)
    for axes in (power, charge):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _steps(result: Result) -> list[Row]:
    instant_s = result.scenario.duration / 250
    rows: dict[str, Spans] = {}
    for event in result.scenario.timeline:
        if event.do not in ("plug", "unplug", "drive"):  # those show in what was observed
            detail = event.command.get("type") if isinstance(event, steps.CommandStep) else None
            label = f"{event.do} {detail or getattr(event, 'device', '')}".strip()
            length_s = getattr(event, "until", event.at + instant_s) - event.at
            rows.setdefault(label, []).append((event.at / 60, length_s / 60))
    return [(label, spans, GREY) for label, spans in rows.items()]


def _observations(result: Result) -> list[Row]:
    pairs = list(itertools.pairwise(result.samples))

    def row(label: str, colour: str, holds: Callable[[Sample, Sample], object]) -> Row:
        spans = [(a.time_s / 60, (b.time_s - a.time_s) / 60) for a, b in pairs if holds(a, b)]
        return label, spans, colour

    def alert_row(code: str) -> Row:
        return row(f"alert {code}", ORANGE, lambda a, _: code in (a.status.get("alerts") or ()))

    codes = {code for sample in result.samples for code in sample.status.get("alerts") or ()}
    rows = [
        row("plugged in", BLUE, lambda a, _: a.plugged),
        row("driving", BLUE, lambda a, _: a.driving),
        row("OBD requests", BLUE, lambda a, b: b.requests > a.requests),
        *map(alert_row, sorted(codes)),
    ]
    return [found for found in rows if found[1]]


def _expectations(result: Result) -> list[Row]:
    return [
        (
            f"{'FAILED' if check.failure else 'ok'}: {expected.that}",
            [(expected.start / 60, (expected.until - expected.start) / 60)],
            RED if check.failure else GREEN,
        )
        for expected, check in zip(result.scenario.expect, result.checks, strict=False)
    ]
