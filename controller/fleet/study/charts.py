"""The charts of a study's report."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from controller.arrays import Floats
from controller.backtest.report.drawing import (
    ACCENT,
    FAINT,
    INK,
    MUTED,
    SELLING,
    WARNING,
    hours_of_day,
    new_figure,
)
from controller.fleet.study.runner import Study
from controller.fleet.study.summary import monthly_cost
from controller.local_time import DAY_QUARTERS, week_quarter
from controller.time import DAY_S, QUARTER_S

if TYPE_CHECKING:
    from controller.fleet.study.grid.hosting import Hosting

COLOURS = {"naive": MUTED, "price": WARNING, "equal_share": SELLING, "coordinated": ACCENT}
CLOSE_UP_QUARTERS = 3 * DAY_QUARTERS


def feeder_by_size(study: Study, hosting: "Hosting") -> Figure:
    figure = new_figure(3.6)
    loading, voltage, cost = figure.subplots(1, 3)
    empty = hosting.without_cars
    for strategy, capacity in hosting.capacities.items():
        runs, colour = capacity.runs, COLOURS[strategy]
        cars, states = [0, *(run.cars for run in runs)], [empty, *(run.state for run in runs)]
        highest = [state.transformer_loading.max() for state in states]
        loading.plot(cars, highest, ".-", color=colour, label=strategy)
        voltage.plot(cars, [state.lowest_pu.min() for state in states], ".-", color=colour)
        cost.plot(cars[1:], [monthly_cost(study, run) for run in runs], ".-", color=colour)
    _limit(loading, 1, "rating")
    _limit(voltage, hosting.feeder.lowest_pu, "limit")
    loading.yaxis.set_major_formatter(PercentFormatter(1, 0))
    loading.set(title="Highest transformer loading", ylim=(0, None))
    voltage.set(title="Lowest voltage, p.u.")
    cost.set(title=f"{study.fleet.currency} a car a month")
    cost.set_ylim(bottom=min(0, cost.get_ylim()[0]))
    for axes in (loading, voltage, cost):
        axes.set(xlabel="cars", xlim=(0, None))
        axes.locator_params("x", integer=True)
    return _with_legend(figure, loading)


def usual_day(study: Study) -> Figure:
    figure = new_figure(3.6)
    mean, ranked = figure.subplots(1, 2)
    quarter = week_quarter(_times(study), study.fleet.zone) % DAY_QUARTERS
    seen = np.bincount(quarter, minlength=DAY_QUARTERS).clip(1)
    hours = np.arange(len(quarter) + 1) / 4
    for strategy, result in study.results.items():
        style = {"color": COLOURS[strategy], "linewidth": 1.5, "baseline": None}
        by_quarter = np.bincount(quarter, result.load_kw, DAY_QUARTERS) / seen
        mean.stairs(by_quarter, np.arange(DAY_QUARTERS + 1) / 4, label=strategy, **style)
        ranked.plot(hours[1:], np.sort(result.load_kw)[::-1], color=COLOURS[strategy])
    hours_of_day(mean)
    mean.set(title="The mean day", ylabel="kW", ylim=(0, None))
    ranked.set(title="Load duration", xlabel="hours at or above", ylim=(0, None))
    ranked.set_xlim(0, hours[-1] / 2)
    _limit(ranked, study.cap_kw, "cap")
    return _with_legend(figure, mean)


def worst_days(study: Study) -> Figure:
    figure = new_figure(4.6)
    load, price = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    times, zone = _times(study), study.fleet.zone
    peak = int(study.results["price"].load_kw.argmax())
    first = max(min(peak - CLOSE_UP_QUARTERS // 2, len(times) - CLOSE_UP_QUARTERS), 0)
    shown = slice(first, first + CLOSE_UP_QUARTERS)
    edges = np.append(times[shown], times[shown][-1] + QUARTER_S)
    for strategy, result in study.results.items():
        style = {"color": COLOURS[strategy], "linewidth": 1.5, "baseline": None}
        load.stairs(result.load_kw[shown], edges / DAY_S, label=strategy, **style)
    load.set(ylabel="kW", ylim=(0, None), xlim=edges[[0, -1]] / DAY_S)
    _limit(load, study.cap_kw, "cap")
    price.stairs(study.fleet.prices.mean_over(edges), edges / DAY_S, color=INK, baseline=None)
    price.set_ylabel(f"{study.fleet.currency}/kWh")
    locator = AutoDateLocator(zone)  # type: ignore[no-untyped-call]
    price.xaxis.set_major_locator(locator)
    price.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    return _with_legend(figure, load)


def real_and_synthetic(study: Study) -> Figure:
    figure = new_figure(4.8)
    for axes, each in zip(figure.subplots(2, 3).flat, study.comparisons, strict=True):
        top = 24 if each.name.endswith("_hour") else max(np.quantile(each.synthetic, 0.98), 0.1)
        edges = np.linspace(0, top, 25 if len(each.real) > 200 else 9)
        real, synthetic = (np.histogram(v, edges)[0] / len(v) for v in (each.real, each.synthetic))
        axes.stairs(real, edges, fill=True, color=FAINT, zorder=2, label="real logs")
        axes.stairs(real, edges, color=MUTED, zorder=2)
        axes.stairs(synthetic, edges, color=ACCENT, linewidth=1.5, zorder=3, label="synthetic")
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.locator_params("y", nbins=4, steps=[1, 2, 5, 10])
        axes.set(title=each.label, xlim=(0, top))
        if top == 24:
            axes.set_xticks(range(0, 25, 6))
    return _with_legend(figure, axes)


def _times(study: Study) -> Floats:
    return study.fleet.start + QUARTER_S * np.arange(study.fleet.quarters, dtype=float)


def _limit(axes: Axes, value: float, name: str) -> None:
    axes.axhline(value, color=INK, linewidth=1, linestyle="--")
    where = axes.get_yaxis_transform()
    axes.annotate(name, (1, value), (0, 3), where, "offset points", horizontalalignment="right")


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=4)
    return figure
