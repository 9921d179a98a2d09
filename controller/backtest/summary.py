"""A study's figures as a JSON document, as tables and as a trace."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from controller.backtest.study import Study
from controller.backtest.variants import Variant
from controller.files.csv_output import write_csv
from controller.instants import iso

OPTIMAL = Variant("optimal")


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]  # > marks a column of numbers
    rows: list[list[str]]


def document(study: Study) -> dict[str, Any]:
    households = {
        each.scenarios[0].household.name: _figures(each) for each in study.each_household()
    }
    return {"currency": study.currency, **_figures(study), "households": households}


def _figures(study: Study) -> dict[str, Any]:
    zone = study.scenarios[0].config.zone
    figures = {
        "from": iso(min(scenario.start for scenario in study.scenarios), zone),
        "to": iso(max(scenario.end for scenario in study.scenarios), zone),
        "days": round(study.days, 3),
        "departures": study.departures,
        "policies": {v.policy: _result(study, v) for v in study.runs if not v.in_sweep},
        "notes": notes(study),
    }
    if swept := [asdict(v) | _result(study, v) for v in study.runs if v.in_sweep]:
        figures["sweep"] = swept
    return figures


def _result(study: Study, variant: Variant) -> dict[str, Any]:
    score = study.score(variant)
    figures = asdict(score) | {
        "cost_per_day": score.cost / study.days,
        "saving_captured": study.saving_captured(variant),
    }
    return {name: None if value is None else round(value, 6) for name, value in figures.items()}


def notes(study: Study) -> list[str]:
    several = len(study.scenarios) > 1
    return [
        f"{scenario.household.name}: {note}" if several else note
        for scenario in study.scenarios
        for note in scenario.notes
    ]


def headline(study: Study) -> str:
    first, count = study.scenarios[0], len(study.scenarios)
    zone = first.config.zone
    who = f"{count} households together"
    if count == 1:
        who = (
            f"{first.household.name}, {iso(first.start, zone)[:10]} to {iso(first.end, zone)[:10]}"
        )
    return (
        f"{who}: {study.days:,.0f} days, {study.departures:,} departures, "
        f"{first.market.forecast} prices"
    )


def tables(study: Study) -> list[Table]:
    every = [policy_table(study)]
    if len(study.scenarios) > 1 and OPTIMAL in study.runs:
        every.append(_household_table(study))
    if any(variant.in_sweep for variant in study.runs):
        every.append(_sweep_table(study))
    return every


def policy_table(study: Study) -> Table:
    rows = [[v.policy, *_cells(study, v)] for v in study.runs if not v.in_sweep]
    return Table("Policies", ["policy", *_headings(study)], rows)


def _household_table(study: Study) -> Table:
    rows = [[e.scenarios[0].household.name, *_cells(e, OPTIMAL)] for e in study.each_household()]
    return Table("The optimal policy in each household", ["household", *_headings(study)], rows)


def _headings(study: Study) -> list[str]:
    return [
        f">cost, {study.currency}",
        ">of naive",
        ">saving captured",
        ">shortfalls",
        ">missing kWh",
    ]


def _cells(study: Study, variant: Variant) -> list[str]:
    score, captured = study.score(variant), study.saving_captured(variant)
    naive = study.score(Variant("naive")).cost if Variant("naive") in study.runs else 0
    return [
        f"{score.cost:z,.2f}",
        f"{score.cost / naive:z.2f}" if naive > 0 else "-",
        "-" if captured is None else f"{captured:z.1%}",
        str(score.shortfalls),
        f"{score.missing_kwh:,.1f}",
    ]


def _sweep_table(study: Study) -> Table:
    rows: dict[str, list[str]] = {}
    for variant in study.runs:
        if variant.in_sweep:
            score, column = study.score(variant), 3 if variant.v2g else 1
            row = rows.setdefault(variant.label, [variant.label, "-", "-", "-", "-"])
            row[column : column + 2] = f"{score.cost / study.days:z.3f}", str(score.shortfalls)
    headings = ["policy", ">charging only", ">shortfalls", ">with V2G", ">shortfalls"]
    return Table(f"Sweep, in {study.currency} a day", headings, list(rows.values()))


def write_trace(study: Study, path: Path) -> None:
    """All plugged-in time, cut at each price interval so that a row has one price."""
    scenario = study.scenarios[0]
    flows = iter(study.runs[OPTIMAL][0].outcome.flows.tolist())
    flow = next(flows, None)
    pieces = []
    for stay in scenario.stays:
        idle_since = stay.start
        while flow and flow[0] < stay.end:
            pieces += [(idle_since, flow[0], 0.0), flow]
            idle_since, flow = flow[1], next(flows, None)
        pieces.append((idle_since, stay.end, 0.0))
    zone = scenario.config.zone
    rows = [
        (iso(since, zone), iso(until, zone), round(grid_kw, 4))
        for start, end, grid_kw in pieces
        for _, since, until in scenario.market.intervals(round(start), round(end))
    ]
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(stream, ["start", "end", "grid_kw"], rows)
