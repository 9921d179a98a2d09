"""The style that all charts share, and the chart of the learnt week."""

import io
import re
from contextlib import AbstractContextManager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from controller.arrays import Floats
from controller.errors import InputError

INK, MUTED, FAINT = "#1c2733", "#5f6c7b", "#e4e8ed"
ACCENT, WARNING, SELLING = "#0b7a75", "#c62f3e", "#e08a1e"
WIDTH_INCHES = 10
DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
PICTURE_FORMATS = (".png", ".svg", ".pdf")


def chart_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "font.size": 10,
            "text.color": INK,
            "axes.edgecolor": FAINT,
            "axes.labelcolor": MUTED,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlelocation": "left",
            "axes.titlesize": 11,
            "axes.grid": True,
            "axes.axisbelow": True,
            "grid.color": FAINT,
            "xtick.color": MUTED,
            "ytick.color": MUTED,
            "legend.frameon": False,
            "savefig.dpi": 150,
            "svg.fonttype": "none",
        }
    )


def new_figure(height_inches: float) -> Figure:
    return Figure((WIDTH_INCHES, height_inches), layout="constrained")


def inline_svg(figure: Figure) -> str:
    """Without the prologue, the namespaces and the metadata, which HTML does not want."""
    stream = io.StringIO()
    figure.savefig(stream, format="svg")
    svg = stream.getvalue()
    return re.sub(
        r'<metadata>.*?</metadata>| xmlns\S*="[^"]*"', "", svg[svg.index("<svg") :], flags=re.S
    )


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in PICTURE_FORMATS:
        raise InputError(f"{path}: the name must end in one of {', '.join(PICTURE_FORMATS)}")


def hours_of_day(axes: Axes) -> None:
    axes.set_xlim(0, 24)
    axes.set_xticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])


def learnt_week(week: Floats) -> Figure:
    figure = new_figure(2.7)
    axes = figure.subplots()
    hourly = 1 - (1 - week) ** 4
    # The square root keeps rare departures visible beside the morning's peak.
    image = axes.imshow(
        hourly, "GnBu", PowerNorm(0.5, vmin=0), aspect="auto", extent=(0, 24, 6.5, -0.5)
    )
    image.set_interpolation("nearest")
    axes.set_yticks(range(7), DAY_NAMES)
    axes.hlines([day + 0.5 for day in range(6)], 0, 24, "white", linewidth=2)
    axes.grid(False)
    hours_of_day(axes)
    figure.colorbar(image, label="leaves within an hour", format=PercentFormatter(1, 0), pad=0.02)
    return figure
