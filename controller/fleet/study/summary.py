"""A study's figures, as a JSON document and as tables."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.arrays import Floats
from controller.backtest.summary import TextTable
from controller.fleet.study.runner import Study
from controller.fleet.study.strategies import CAPPED, STRATEGIES, StrategyName
from controller.time import HOUR_S, QUARTER_S, iso, local_date

if TYPE_CHECKING:
    from controller.fleet.study.grid.hosting import Capacity, FeederRun, Hosting

VERSION = 1
MONTH_DAYS = 30


def document(study: Study) -> dict[str, Any]:
    fleet = study.fleet
    return {
        "version": VERSION,
        "drivers": "synthetic",
        "logs": study.logs,
        "cars": study.cars,
        "days": fleet.days,
        "start": iso(fleet.start, fleet.zone),
        "seed": fleet.seed,
        "currency": fleet.currency,
        "cap_kw": round(study.cap_kw, 3),
        "coordinators": study.groups,
        "schedules_per_car_day": _rounded(
            study.results["coordinated"].schedules / study.cars / fleet.days
        ),
        "departures": sum(study.results["naive"].departures),
        "strategies": {strategy: _figures(study, strategy) for strategy in STRATEGIES},
        "check": {
            each.name: {
                "real_mean": _rounded(each.real.mean()),
                "synthetic_mean": _rounded(each.synthetic.mean()),
                "distance": _rounded(each.distance),
                "between_real_halves": _rounded(each.between_real_halves),
            }
            for each in study.comparisons
        },
        "feeder": _feeder_figures(study.hosting) if study.hosting else None,
    }


def _rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), 3)


def _figures(study: Study, strategy: StrategyName) -> dict[str, Any]:
    score = asdict(study.score(strategy))
    del score["solar_kwh"]
    return {
        "peak_kw": _rounded(study.peak_kw(strategy)),
        **{name: round(value, 3) for name, value in score.items()},
        "hours_over_cap": _hours(study.results[strategy].load_kw > study.cap_kw + 1e-6),
        "saving_kept": _rounded(study.saving_kept(strategy)),
    }


def _hours(quarters: np.ndarray[Any, Any]) -> float:
    return int(quarters.sum()) * QUARTER_S / HOUR_S


def _feeder_figures(hosting: "Hosting") -> dict[str, Any]:
    def of(run: "FeederRun | None") -> dict[str, Any] | None:
        if run is None:
            return None
        return {
            "cars": run.cars,
            "transformer_loading": _rounded(run.state.transformer_loading.max()),
            "line_loading": _rounded(run.state.line_loading.max()),
            "lowest_voltage_pu": _rounded(run.state.lowest_pu.min()),
            "hours_beyond_limits": _hours(~run.state.is_within_limits(hosting.feeder)),
            "cost": _rounded(run.score.cost),
            "shortfalls": run.score.shortfalls,
            "limited_by": run.limited_by,
        }

    return {
        "name": hosting.feeder.name,
        "transformer_kva": hosting.feeder.transformer.kva,
        "homes": len(hosting.feeder.home_nodes),
        "hourly_cap_kw": hosting.cap_kw[::4].tolist(),
        "strategies": {
            strategy: {
                "cars": capacity.fits.cars if capacity.fits else 0,
                "fits": of(capacity.fits),
                "fails": of(capacity.fails),
                "sizes": list(map(of, capacity.runs)),
            }
            for strategy, capacity in hosting.capacities.items()
        },
    }


def headline(study: Study) -> str:
    fleet = study.fleet
    why = "" if study.cap_was_given else ", the peak of charging on arrival"
    shared = f", split among {study.groups} coordinators" if study.groups > 1 else ""
    return (
        f"{study.cars:,} synthetic driver(s), drawn from a model of {study.logs} log(s), for "
        f"{fleet.days} day(s) from {local_date(fleet.start, fleet.zone)}. "
        f"The cap is {study.cap_kw:,.1f} kW{why}{shared}."
    )


def warnings(study: Study) -> list[str]:
    found = [
        f"the synthetic drivers differ clearly from the logs in {each.label}"
        for each in study.comparisons
        if each.is_far
    ]
    found += filter(None, (_too_tight(study, strategy) for strategy in CAPPED))
    if (hosting := study.hosting) and not hosting.without_cars.is_within_limits(
        hosting.feeder
    ).all():
        found.append("the feeder is beyond its limits even without cars")
    return found


def _too_tight(study: Study, strategy: StrategyName) -> str | None:
    free, capped = study.score("price"), study.score(strategy)
    if capped.missing_kwh > max(free.missing_kwh + 0.01 * free.imported_kwh, 50):
        why = f"the drivers lack {capped.missing_kwh:,.0f} kWh, which is not priced"
    elif capped.imported_kwh < free.imported_kwh / 2:
        why = f"the cars take only {capped.imported_kwh:,.0f} of {free.imported_kwh:,.0f} kWh"
    else:
        return None
    return f"under {strategy} {why}, so its cost is too low to compare; the cap is too tight"


def tables(study: Study) -> list[TextTable]:
    on_feeder = [capacity_table(study, study.hosting)] if study.hosting else []
    return [strategy_table(study), *on_feeder, check_table(study)]


def strategy_table(study: Study) -> TextTable:
    def row(strategy: StrategyName) -> list[str]:
        figures = _figures(study, strategy)
        return [
            strategy,
            f"{figures['peak_kw']:,.1f}",
            f"{figures['peak_kw'] / study.cars:.2f}",
            f"{figures['hours_over_cap']:g}",
            f"{figures['cost']:z,.2f}",
            "-" if figures["saving_kept"] is None else f"{figures['saving_kept']:z.0%}",
            f"{figures['shortfalls']:,}",
            f"{figures['missing_kwh']:,.0f}",
        ]

    headings = ["strategy", ">peak kW", ">kW a car", ">hours over the cap"]
    headings += [f">cost, {study.fleet.currency}", ">saving kept", ">shortfalls", ">missing kWh"]
    departures = sum(study.results["naive"].departures)
    return TextTable(
        f"The fleet, over {departures:,} absences", headings, list(map(row, STRATEGIES))
    )


def cars_taken(capacity: "Capacity") -> str:
    fits, fails = capacity.fits.cars if capacity.fits else 0, capacity.fails
    if fails is None:
        return f"{fits} or more"
    return f"{fits}" if fails.cars == fits + 1 else f"{fits} to {fails.cars - 1}"


def monthly_cost(study: Study, run: "FeederRun") -> float:
    return run.score.cost / run.cars * MONTH_DAYS / study.fleet.days


def _run_cells(study: Study, run: "FeederRun") -> list[str]:
    def worst(values: Floats) -> str:
        return "collapse" if np.isnan(values).any() else f"{values.max():.0%}"

    lowest = run.state.lowest_pu.min()
    return [
        worst(run.state.transformer_loading),
        worst(run.state.line_loading),
        "collapse" if np.isnan(lowest) else f"{lowest:.3f}",
        f"{monthly_cost(study, run):z,.2f}",
        f"{run.score.shortfalls / max(run.departures, 1):.1%}",
    ]


def _run_headings(study: Study) -> list[str]:
    cost = f">{study.fleet.currency} a car a month"
    return [">transformer", ">busiest line", ">lowest p.u.", cost, ">shortfalls"]


def capacity_table(study: Study, hosting: "Hosting") -> TextTable:
    rows = [
        [
            strategy,
            cars_taken(capacity),
            ", ".join(capacity.fails.limited_by) if capacity.fails else "-",
            *(_run_cells(study, capacity.fits) if capacity.fits else ["-"] * 5),
        ]
        for strategy, capacity in hosting.capacities.items()
    ]
    headings = ["strategy", ">cars", ">limited by", *_run_headings(study)]
    return TextTable(f"How many cars {hosting.feeder.name} takes", headings, rows)


def size_table(study: Study, hosting: "Hosting") -> TextTable:
    rows = [
        [
            strategy,
            f"{run.cars}",
            f"{_hours(~run.state.is_within_limits(hosting.feeder)):g}",
            *_run_cells(study, run),
        ]
        for strategy, capacity in hosting.capacities.items()
        for run in capacity.runs
    ]
    headings = ["strategy", ">cars", ">hours beyond a limit", *_run_headings(study)]
    return TextTable("The feeder at each size of fleet", headings, rows)


def check_table(study: Study) -> TextTable:
    rows = [
        [
            each.label,
            f"{each.real.mean():.2f}",
            f"{each.synthetic.mean():.2f}",
            f"{each.distance:.2f}",
            "-" if each.between_real_halves is None else f"{each.between_real_halves:.2f}",
        ]
        for each in study.comparisons
    ]
    headings = ["measure", ">real mean", ">synthetic mean", ">distance", ">between real halves"]
    return TextTable("The synthetic drivers against the real logs", headings, rows)
