"""A backtest's results as a JSON document, as tables and as a CSV trace."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from controller.backtest.runner import Backtest
from controller.backtest.variants import Variant
from controller.files.csv_output import write_csv
from controller.time import iso

OPTIMAL = Variant("optimal")


@dataclass(frozen=True)
class TextTable:
    title: str
    headings: list[str]  # > marks a column of numbers
    rows: list[list[str]]


def document(backtest: Backtest) -> dict[str, Any]:
    households = {
        each.cases[0].household.name: _figures(each) for each in backtest.each_household()
    }
    figures = {"currency": backtest.currency, **_figures(backtest), "households": households}
    if announcing := _announcing(backtest):
        figures["notes"].append(announcing)
    return figures


def _figures(backtest: Backtest) -> dict[str, Any]:
    zone = backtest.cases[0].config.zone
    figures = {
        "from": iso(min(case.start for case in backtest.cases), zone),
        "to": iso(max(case.end for case in backtest.cases), zone),
        "days": round(backtest.days, 3),
        "departures": backtest.departures,
        "policies": {v.policy: _result(backtest, v) for v in backtest.runs if not v.in_sweep},
        "notes": notes(backtest),
    }
    if swept := [asdict(v) | _result(backtest, v) for v in backtest.runs if v.in_sweep]:
        figures["sweep"] = swept
    return figures


def _result(backtest: Backtest, variant: Variant) -> dict[str, Any]:
    score = backtest.score(variant)
    figures = asdict(score) | {
        "cost_per_day": score.cost / backtest.days,
        "saving_captured": backtest.saving_captured(variant),
    }
    if not backtest.cases[0].house:
        del figures["solar_kwh"]
    return {name: None if value is None else round(value, 6) for name, value in figures.items()}


def notes(backtest: Backtest) -> list[str]:
    first, *others = backtest.cases
    common = [note for note in first.notes if all(note in case.notes for case in others)]
    return common + [
        f"{case.household.name}: {note}"
        for case in backtest.cases
        for note in case.notes
        if note not in common
    ]


def headline(backtest: Backtest) -> str:
    first, count = backtest.cases[0], len(backtest.cases)
    zone = first.config.zone
    who = f"{count} households together"
    if count == 1:
        who = (
            f"{first.household.name}, {iso(first.start, zone)[:10]} to {iso(first.end, zone)[:10]}"
        )
    return (
        f"{who}: {backtest.days:,.0f} days, {backtest.departures:,} departures, "
        f"{first.prices.forecast} prices"
    ) + (f"; {announcing}" if (announcing := _announcing(backtest)) else "")


def what_it_knew(backtest: Backtest) -> str:
    """What the optimal policy was told beyond the past."""
    perfect = backtest.cases[0].prices.forecast == "perfect"
    told = ["told the next 48 hours' prices"] * perfect + list(
        filter(None, [_announcing(backtest)])
    )
    return "; ".join(told) or "knowing only the past"


def _announcing(backtest: Backtest) -> str | None:
    chance = backtest.cases[0].household.announce_chance
    return f"a simulated driver announces {chance:.0%} of long journeys" if chance else None


def tables(backtest: Backtest) -> list[TextTable]:
    every = [policy_table(backtest)]
    if len(backtest.cases) > 1 and OPTIMAL in backtest.runs:
        every.append(_household_table(backtest))
    if any(variant.in_sweep for variant in backtest.runs):
        every.append(_sweep_table(backtest))
    return every


def policy_table(backtest: Backtest) -> TextTable:
    rows = [[v.policy, *_cells(backtest, v)] for v in backtest.runs if not v.in_sweep]
    return TextTable("Policies", ["policy", *_headings(backtest)], rows)


def _household_table(backtest: Backtest) -> TextTable:
    rows = [[e.cases[0].household.name, *_cells(e, OPTIMAL)] for e in backtest.each_household()]
    return TextTable(
        "The optimal policy in each household", ["household", *_headings(backtest)], rows
    )


def _headings(backtest: Backtest) -> list[str]:
    return [
        f">cost, {backtest.currency}",
        ">of naive",
        ">saving captured",
        ">shortfalls",
        ">missing kWh",
        *([">from the sun"] if backtest.cases[0].house else []),
    ]


def _cells(backtest: Backtest, variant: Variant) -> list[str]:
    score, captured = backtest.score(variant), backtest.saving_captured(variant)
    naive = backtest.score(Variant("naive")).cost if Variant("naive") in backtest.runs else 0
    solar_share = score.solar_kwh / (score.imported_kwh or 1)
    return [
        f"{score.cost:z,.2f}",
        f"{score.cost / naive:z.2f}" if naive > 0 else "-",
        "-" if captured is None else f"{captured:z.1%}",
        str(score.shortfalls),
        f"{score.missing_kwh:,.1f}",
        *([f"{solar_share:.0%}"] if backtest.cases[0].house else []),
    ]


def _sweep_table(backtest: Backtest) -> TextTable:
    rows: dict[str, list[str]] = {}
    for variant in backtest.runs:
        if variant.in_sweep:
            score, column = backtest.score(variant), 3 if variant.v2g else 1
            row = rows.setdefault(variant.label, [variant.label, "-", "-", "-", "-"])
            row[column : column + 2] = f"{score.cost / backtest.days:z.3f}", str(score.shortfalls)
    headings = ["policy", ">charging only", ">shortfalls", ">with V2G", ">shortfalls"]
    return TextTable(f"Sweep, in {backtest.currency} a day", headings, list(rows.values()))


def write_trace(backtest: Backtest, path: Path) -> None:
    """All plugged-in time, cut at each price interval so that a row has one price."""
    case = backtest.cases[0]
    flows = iter(backtest.runs[OPTIMAL][0].outcome.flows.tolist())
    flow = next(flows, None)
    pieces = []
    for session in case.sessions:
        idle_since = session.start
        while flow and flow[0] < session.end:
            pieces += [(idle_since, flow[0], 0.0), flow]
            idle_since, flow = flow[1], next(flows, None)
        pieces.append((idle_since, session.end, 0.0))
    zone = case.config.zone
    rows = [
        (iso(since, zone), iso(until, zone), round(grid_kw, 4))
        for start, end, grid_kw in pieces
        for _, since, until in case.prices.intervals(round(start), round(end))
    ]
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(stream, ["start", "end", "grid_kw"], rows)
