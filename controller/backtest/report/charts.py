"""The charts of a backtest's report."""

from datetime import tzinfo

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from controller.arrays import Floats
from controller.backtest.policy_snapshot import PolicySnapshot
from controller.backtest.report.drawing import (
    ACCENT,
    FAINT,
    INK,
    MUTED,
    SELLING,
    WARNING,
    new_figure,
)
from controller.backtest.runner import Backtest
from controller.backtest.variants import Variant
from controller.time import DAY_S

CLOSE_UP_S = 14 * DAY_S
LABEL_ROOM = (0.13, 0.055)  # as shares of the axes' width and height


def cost_against_shortfalls(backtest: Backtest) -> Figure:
    figure = new_figure(4.2)
    axes = figure.subplots()
    points = {v: (backtest.score(v).shortfalls, backtest.score(v).cost) for v in backtest.runs}
    labelled = {v: point for v, point in points.items() if not v.in_sweep}
    for variant, point in labelled.items():
        size, colour, layer = (110, ACCENT, 4) if variant.policy == "optimal" else (55, MUTED, 3)
        axes.scatter(*point, size, colour, edgecolors="white", zorder=layer)
    for v2g, colour, name in ((False, ACCENT, "charging only"), (True, SELLING, "with V2G")):
        swept = {v: point for v, point in points.items() if (v.policy, v.v2g) == ("optimal", v2g)}
        if swept:
            axes.plot(
                *np.transpose(list(swept.values())), ".-", color=colour, label=f"sweep, {name}"
            )
            axes.legend(loc="upper right")
            ends = list(swept.items())
            labelled.update([ends[0], ends[-1]])
    most = max(4, *(shortfalls for shortfalls, _ in points.values()))
    axes.set(
        xlim=(-0.03 * most, 1.15 * most), xlabel="shortfalls", ylabel=f"cost, {backtest.currency}"
    )
    axes.margins(y=0.1)
    axes.locator_params("x", integer=True)
    _label_points(axes, labelled)
    return figure


def _label_points(axes: Axes, points: dict[Variant, tuple[int, float]]) -> None:
    """From the top down, each label moving below any that it would cover."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    placed: list[tuple[float, float]] = []
    for variant, point in sorted(points.items(), key=lambda item: -item[1][1]):
        x, y = (point[0] - left) / (right - left), (point[1] - bottom) / (top - bottom)
        y = min([y, *(y0 - LABEL_ROOM[1] for x0, y0 in placed if abs(x - x0) < LABEL_ROOM[0])])
        placed.append((x, y))
        axes.annotate(
            variant.label,
            point,
            (x + 0.02, y),
            textcoords="axes fraction",
            va="center",
            weight="bold" if variant == Variant("optimal") else "normal",
            arrowprops={"arrowstyle": "-", "color": MUTED, "linewidth": 0.5, "relpos": (0, 0.5)},
        )


def state_of_charge(backtest: Backtest) -> Figure:
    """One household: a row for each policy, over the whole replay."""
    case = backtest.cases[0]
    variants = [variant for variant in backtest.runs if not variant.in_sweep]
    figure = new_figure(0.5 + 0.85 * len(variants))
    rows = figure.subplots(len(variants), sharex=True, squeeze=False)[:, 0]
    for axes, variant in zip(rows, variants, strict=True):
        _draw_soc(axes, backtest, variant, case.start)
        axes.set_ylabel(variant.label, rotation=0, ha="right", va="center", color=INK)
    _dates(rows[-1], case.start, case.end, case.config.zone)
    return figure


def close_up(backtest: Backtest) -> Figure:
    """One household's last fortnight under the first policy, with the prices."""
    case, prices = backtest.cases[0], backtest.cases[0].prices
    start = max(case.start, case.end - CLOSE_UP_S)
    variant = next(iter(backtest.runs))
    figure = new_figure(3.8)
    above, below = figure.subplots(2, sharex=True)
    shown = slice(
        prices.edges.searchsorted(start, "right") - 1, prices.edges.searchsorted(case.end)
    )
    edges = prices.edges[shown.start : shown.stop + 1] / DAY_S
    above.stairs(prices.import_per_kwh[shown], edges, baseline=None, color=INK, linewidth=0.9)
    above.set_ylabel(f"{backtest.currency}/kWh")
    for since, until, grid_kw in backtest.runs[variant][0].outcome.flows:
        if until > start:
            colour = ACCENT if grid_kw > 0 else SELLING
            above.axvspan(since / DAY_S, until / DAY_S, color=colour, alpha=0.45, linewidth=0)
    for session in case.sessions:
        if session.end > start:
            below.axvspan(
                session.start / DAY_S, session.end / DAY_S, color=FAINT, linewidth=0, zorder=0
            )
    _draw_soc(below, backtest, variant, start)
    below.set_ylabel("state of charge")
    _dates(below, start, case.end, case.config.zone)
    return figure


def policy_map(snapshot: PolicySnapshot, currency: str, zone: tzinfo) -> Figure:
    figure = new_figure(4.2)
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    days = snapshot.edges / DAY_S
    for estimated, style, name in ((False, "-", "published"), (True, ":", "estimated")):
        if (chosen := snapshot.estimated == estimated).any():
            prices = np.where(chosen, snapshot.import_per_kwh, np.nan)
            above.stairs(prices, days, baseline=None, color=INK, linestyle=style, label=name)
    above.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, borderpad=0)
    above.set_ylabel(f"{currency}/kWh")
    below.pcolormesh(
        days,
        np.linspace(0, 100, len(snapshot.power_kw) + 1),
        snapshot.power_kw,
        cmap=LinearSegmentedColormap.from_list("power", [SELLING, "#f4f6f8", ACCENT], 255),
        norm=CenteredNorm(0, max(np.abs(snapshot.power_kw).max(), 0.1)),
        rasterized=True,
    )
    below.set_ylabel("state of charge")
    below.yaxis.set_major_formatter("{x:.0f} %")
    _dates(below, snapshot.edges[0], snapshot.edges[-1], zone)
    return figure


def _draw_soc(axes: Axes, backtest: Backtest, variant: Variant, start: float) -> None:
    outcome = backtest.runs[variant][0].outcome
    track: Floats = outcome.soc[max(outcome.soc[:, 0].searchsorted(start) - 1, 0) :]
    colour = ACCENT if variant.policy == "optimal" else MUTED
    axes.plot(
        track[:, 0] / DAY_S, track[:, 1], color=colour, linewidth=0.8 if len(track) > 400 else 1.4
    )
    if short := [instant / DAY_S for instant in outcome.short_at if instant >= start]:
        axes.scatter(short, [0] * len(short), 28, WARNING, zorder=4, clip_on=False)
    axes.set_ylim(-3, 103)
    axes.set_yticks([0, 50, 100], ["0", "50", "100 %"], fontsize=8)


def _dates(axes: Axes, start: float, end: float, zone: tzinfo) -> None:
    locator = AutoDateLocator(zone, maxticks=15)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    formatter = ConciseDateFormatter(locator, zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(formatter)
    axes.set_xlim(start / DAY_S, end / DAY_S)
