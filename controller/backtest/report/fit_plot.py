"""The picture that `chargetide fit` draws."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.backtest.report.drawing import (
    ACCENT,
    WARNING,
    chart_style,
    hours_of_day,
    learnt_week,
    new_figure,
)
from controller.habits.learning import Habits
from controller.habits.paper.fitting import PaperFit
from controller.habits.paper.lengths import length_chance
from controller.habits.paper.model import DAY_MINUTES

BAR_MINUTES = 30
BARS = "#c3ccd6"


def plot_fit(habits: Habits, paper: PaperFit | None, path: Path) -> None:
    with chart_style():
        figure = _paper_figure(paper) if paper else learnt_week(habits.week())
        if not paper:
            figure.axes[0].set_title("The chance that the plugged-in car leaves")
        figure.savefig(path)


def _paper_figure(fit: PaperFit) -> Figure:
    figure = new_figure(8.5)
    weekdays, weekends, lengths = figure.subplots(3)
    _departures(weekdays, fit, 0, "Departures on weekdays")
    _departures(weekends, fit, 1, "Departures at weekends")
    _lengths(lengths, fit)
    return figure


def _departures(axes: Axes, fit: PaperFit, kind: int, title: str) -> None:
    left, parked = (
        counts[kind].reshape(-1, BAR_MINUTES).sum(axis=1)
        for counts in (fit.seen.left, fit.seen.parked)
    )
    seen = np.divide(left, parked, out=np.zeros_like(left), where=parked > 1e-6)
    fitted, knots = fit.model.departure[kind], fit.knots[kind]
    axes.stairs(100 * seen, np.linspace(0, 24, len(seen) + 1), fill=True, color=BARS, label="seen")
    axes.plot(np.arange(DAY_MINUTES) / 60, 100 * fitted, color=ACCENT, linewidth=2, label="fitted")
    label = f"{len(knots)} knots"
    axes.scatter(knots / 60, 0 * knots, 140, WARNING, marker="|", clip_on=False, label=label)
    # A half hour that was hardly ever spent parked must not set the scale.
    top = 100 * min(max(seen.max(), fitted.max()), 3 * fitted.max()) * 1.05
    axes.set(title=title, ylabel="chance a minute, %", ylim=(0, top))
    axes.legend(loc="upper right")
    hours_of_day(axes)


def _lengths(axes: Axes, fit: PaperFit) -> None:
    seen, model = fit.seen, fit.model
    what, unit, unit_minutes = (
        ("absences", "hour", 60) if seen.whole_absences else ("trips", "minute", 1)
    )
    usual = np.quantile(seen.minutes, 0.95) if len(seen.minutes) else 0
    longest = int(max(1.2 * usual, 3 * model.minutes_in_state.sum()))
    if len(seen.minutes):
        width = max(round(longest / 40), 1)
        edges = np.arange(0.5, longest + width, width)
        share = np.histogram(seen.minutes, edges, weights=seen.weights)[0] / seen.weights.sum()
        density = 100 * share * unit_minutes / width
        axes.stairs(density, edges / unit_minutes, fill=True, color=BARS, label="seen")
    minutes = np.arange(1.0, longest + 1)
    fitted = 100 * length_chance(model.transitions, minutes) * unit_minutes
    label = f"fitted, {len(model.first_state)} hidden state(s)"
    axes.plot(minutes / unit_minutes, fitted, color=ACCENT, linewidth=2, label=label)
    axes.set(title=f"The length of {what}", xlabel=f"{unit}s", ylabel=f"share per {unit}, %")
    axes.set(xlim=(0, longest / unit_minutes), ylim=(0, None))
    axes.legend(loc="upper right")
