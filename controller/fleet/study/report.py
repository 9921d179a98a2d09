"""A study's report: one HTML file that loads nothing and runs no script."""

from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from controller.backtest.report.drawing import chart_style, inline_svg
from controller.backtest.summary import TextTable
from controller.fleet.study import charts, summary
from controller.fleet.study.runner import Study

if TYPE_CHECKING:
    from controller.fleet.study.grid.hosting import Hosting

TERMS = {
    "naive": "Every car charges on arrival.",
    "price": "Every car runs chargetide and heeds only the price. There is no cap.",
    "equal_share": "As price, but each quarter hour the cap is split equally among the cars that "
    "want power then.",
    "coordinated": "The cars bid. The coordinator books the cap a day ahead in order of need, and "
    "each car plans around its limits.",
    "peak": "The highest mean over a quarter hour.",
    "cost": "What the grid was paid, plus refilling at the end at the period's mean price.",
    "saving kept": "The saving against naive, as a share of that of price.",
    "shortfall": "An absence that needed more than the battery held. It adds nothing to the cost.",
    "distance": "The largest gap between the two cumulative distributions: 0 is the same and 1 is "
    "wholly apart. Beside it stands the usual distance between two halves of the real logs.",
}
CREDIT = "The feeder is a benchmark grid from SimBench (ODbL), not a real operator's."


def write_report(study: Study, notes: Sequence[str], path: Path) -> None:
    with chart_style():
        body = "\n".join(_body(study, notes))
    style = files("controller.backtest.report").joinpath("page.css").read_text(encoding="utf-8")
    page = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>Fleet study</title>\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<style>{style} th {{ white-space: normal; }}</style>\n<main>\n{body}\n</main></html>\n"
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _body(study: Study, notes: Sequence[str]) -> Iterator[str]:
    yield f"<h1>chargetide fleet study</h1><p>{escape(summary.headline(study))}</p>"
    if study.hosting:
        yield from _feeder(study, study.hosting)
    else:
        yield _tiles(
            [(f"{study.peak_kw(name):,.0f} kW", f"peak, {name}") for name in study.results]
        )
    yield from (f'<p class="note">Note: {escape(note)}.</p>' for note in notes)
    no_feeder = "" if study.hosting else " Give --feeder to learn how many cars a grid takes."
    caption = (
        f"All {study.cars:,} cars, with a cap of {study.cap_kw:,.1f} kW and no feeder.{no_feeder}"
    )
    yield _table(summary.strategy_table(study), caption)
    yield _section(
        "When the fleet charges",
        "On the right, the busier half of the period, sorted by load.",
        inline_svg(charts.usual_day(study)),
    )
    yield _section(
        "The days around the highest peak",
        "Above, the fleet's load. Below, the market price.",
        inline_svg(charts.worst_days(study)),
    )
    yield _table(summary.check_table(study), "The model was fitted to these same logs.")
    yield _section(
        "Real and synthetic use",
        "The share of the sessions in each bin; in the last two, the share of the drivers.",
        inline_svg(charts.real_and_synthetic(study)),
    )
    terms = "".join(f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in TERMS.items())
    yield f"<section><h2>Terms</h2><dl>{terms}</dl></section>"


def _feeder(study: Study, hosting: "Hosting") -> Iterator[str]:
    feeder, empty = hosting.feeder, hosting.without_cars
    tiles = []
    for strategy, capacity in hosting.capacities.items():
        small = f"cars under {strategy}"
        if capacity.fits:
            cost = summary.monthly_cost(study, capacity.fits)
            small += f", at {cost:z,.2f} {study.fleet.currency} each a month"
        tiles.append((summary.cars_taken(capacity), small))
    yield _tiles(tiles)
    yield _table(
        summary.capacity_table(study, hosting),
        f"{len(feeder.home_nodes)} homes on a {feeder.transformer.kva:,.0f} kVA transformer, which "
        f"peaks at {empty.transformer_loading.max():.0%} without cars. A fleet fits if in no "
        f"quarter hour the transformer or a line passes its rating or a voltage falls below "
        f"{feeder.lowest_pu:g} p.u., and if a cap adds shortfalls in no more than 1 % of the "
        "absences. The figures are for the largest fleet that was found to fit. "
        "“Or more” means that no larger one was tried.",
    )
    yield _section(
        "The feeder as the fleet grows",
        f"On the feeder, the cap is what it has to spare at each hour of the day: "
        f"{hosting.cap_kw.min():,.0f} to {hosting.cap_kw.max():,.0f} kW. Cars are spread evenly "
        "over the homes, and over the three phases. " + CREDIT * feeder.name.startswith("SimBench"),
        inline_svg(charts.feeder_by_size(study, hosting)),
    )
    sizes = summary.size_table(study, hosting)
    yield f"<details><summary>{sizes.title}</summary>{_table(sizes, '')}</details>"


def _tiles(tiles: list[tuple[str, str]]) -> str:
    each = (f'<div class="tile"><b>{big}</b>{escape(small)}</div>' for big, small in tiles)
    return f'<div class="tiles" style="margin-bottom: 14px">{"".join(each)}</div>'


def _section(title: str, caption: str, content: str) -> str:
    role = f' role="img" aria-label="{escape(title)}"' * content.startswith("<svg")
    heading = f"<h2>{escape(title)}</h2><p>{escape(caption)}</p>"
    return f'<section>{heading}<div class="wide"{role}>{content}</div></section>'


def _table(table: TextTable, caption: str) -> str:
    def row(tag: str, cells: list[str]) -> str:
        inner = "".join(f"<{tag}>{escape(cell.lstrip('>'))}</{tag}>" for cell in cells)
        return (
            f'<tr class="ours">{inner}</tr>' if cells[0] == "coordinated" else f"<tr>{inner}</tr>"
        )

    rows = [row("th", table.headings), *(row("td", cells) for cells in table.rows)]
    return _section(table.title, caption, f"<table>{''.join(rows)}</table>")
