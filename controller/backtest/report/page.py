"""The report: one HTML file that loads nothing and runs no script."""

from collections.abc import Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

from matplotlib.figure import Figure

from controller.backtest import summary
from controller.backtest.report import charts
from controller.backtest.report.drawing import chart_style, inline_svg, learnt_week
from controller.backtest.runner import Backtest
from controller.backtest.summary import OPTIMAL, TextTable
from controller.backtest.variants import Variant
from controller.time import iso

MEANINGS = {
    "optimal": "chargetide, {knew}.",
    "naive": "Charges at once.",
    "surplus": "Charges from surplus above the least current, and to 60 % by 07:00 when cheapest.",
    "night": "Charges from 22:00 to 06:00, or below 50 %.",
    "low_price": "Charges in the cheapest fifth of the next 24 hours, or below 50 %.",
    "deadline": "Fills up in the cheapest time before 07:00, and charges at once below 20 %.",
    "hindsight": "The least that could be paid, knowing every price and trip beforehand.",
    "v2g_bounded": "Buys in a day's cheapest 30 %, sells in its most expensive 10 %, down to 25 %.",
    "v2g_unbounded": "Buys in a day's cheapest 30 %, sells in its most expensive 10 %, to empty.",
}
TERMS = {
    "shortfall": "An absence that needed more than the battery held. It adds nothing to the cost.",
    "cost": "What the grid was paid, plus refilling at the end at the period's mean price.",
    "saving captured": "The saving against naive charging, as a share of hindsight's.",
}


def write_report(backtest: Backtest, path: Path) -> None:
    with chart_style():
        body = "\n".join(_body(backtest))
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    path.write_text(
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>chargetide backtest</title>\n<style>{style}</style>\n"
        f"<main>\n{body}\n</main>\n</html>\n",
        encoding="utf-8",
        errors="replace",
    )


def _body(backtest: Backtest) -> Iterator[str]:
    yield f"<h1>chargetide backtest</h1><p>{escape(summary.headline(backtest))}</p>"
    yield from (f'<p class="note">Note: {escape(note)}.</p>' for note in summary.notes(backtest))
    if OPTIMAL in backtest.runs:
        tiles = (f'<div class="tile"><b>{big}</b>{small}</div>' for big, small in _tiles(backtest))
        yield f'<div class="tiles">{"".join(tiles)}</div>'
    yield _chart(
        "Cost against shortfalls",
        "Lower is cheaper, and further left is ready more often.",
        charts.cost_against_shortfalls(backtest),
    )
    yield from map(_table, summary.tables(backtest))
    if len(backtest.cases) == 1:
        yield from _household(backtest)
    else:
        for each in backtest.each_household():
            yield f"<details><summary>{escape(summary.headline(each))}</summary>"
            yield _table(summary.policy_table(each))
            yield from _household(each)
            yield "</details>"
    used = {
        variant.policy: MEANINGS[variant.policy].format(knew=summary.what_it_knew(backtest))
        for variant in backtest.runs
    } | TERMS
    terms = "".join(f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in used.items())
    yield f"<section><h2>Terms</h2><dl>{terms}</dl></section>"


def _tiles(backtest: Backtest) -> Iterator[tuple[str, str]]:
    score = backtest.score(OPTIMAL)
    yield f"{score.cost:z,.2f} {backtest.currency}", "paid with chargetide"
    if Variant("naive") in backtest.runs:
        saved = backtest.score(Variant("naive")).cost - score.cost
        yield (
            f"{abs(saved):,.2f} {backtest.currency}",
            f"{'less' if saved >= 0 else 'more'} than naive charging",
        )
    if (captured := backtest.saving_captured(OPTIMAL)) is not None:
        yield f"{captured:z.0%}", "of the possible saving"
    yield f"{score.shortfalls} of {backtest.departures:,}", "departures fell short"


def _household(backtest: Backtest) -> Iterator[str]:
    yield _chart(
        "State of charge over time", "A red dot is a shortfall.", charts.state_of_charge(backtest)
    )
    first = next(iter(backtest.runs))
    yield _chart(
        f"The last days up close: {first.label}",
        "Green is charging and orange is discharging. Grey is time plugged in.",
        charts.close_up(backtest),
    )
    if snapshot := backtest.runs[first][0].snapshot:
        zone = backtest.cases[0].config.zone
        yield _chart(
            "The learnt week",
            "The chance that the plugged-in car leaves, as learnt by the end of the replay.",
            learnt_week(snapshot.week),
        )
        yield _chart(
            "The policy over time and charge",
            f"As solved at the plug-in of {iso(snapshot.edges[0], zone)[:16].replace('T', ', ')}. "
            "The car charges in the green, discharges in the orange, and otherwise waits.",
            charts.policy_map(snapshot, backtest.currency, zone),
        )


def _chart(title: str, caption: str, figure: Figure) -> str:
    return (
        f"<section><h2>{title}</h2><p>{caption}</p>"
        f'<div class="wide" role="img" aria-label="{title}">{inline_svg(figure)}</div></section>'
    )


def _table(table: TextTable) -> str:
    headings = "".join(f"<th>{escape(heading.lstrip('>'))}</th>" for heading in table.headings)
    rows = "".join(
        ('<tr class="ours">' if row[0] == "optimal" else "<tr>")
        + "".join(f"<td>{escape(cell)}</td>" for cell in row)
        + "</tr>"
        for row in table.rows
    )
    return (
        f'<section><h2>{escape(table.title)}</h2><div class="wide">'
        f"<table><tr>{headings}</tr>{rows}</table></div></section>"
    )
