"""A year's bill at the shipped defaults under one retail tariff, for two sizes of battery."""

import os
from dataclasses import replace
from pathlib import Path

import typer

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from controller.backtest.case import prepare_all
from controller.backtest.household import Household, load_households
from controller.backtest.runner import run_backtest
from controller.backtest.variants import Variant
from controller.cli.output import print_table
from controller.config.sections import Battery

TARIFF = {"fee_per_kwh": 0.15, "vat_percent": 25.0}
LARGE_KWH = 60.0
POLICIES = [Variant(name) for name in ("naive", "deadline", "optimal", "hindsight")]
HEADINGS = ["policy", "cost", "a home and year", "saving captured", "shortfalls", "missing kWh"]


def at_defaults(household: Household, least_kwh: float) -> Household:
    config = household.config
    battery = {
        "capacity_kwh": max(config.battery.capacity_kwh, least_kwh),
        "reserve_soc": Battery().reserve_soc,
    }
    changed = {
        "battery": config.battery.model_copy(update=battery),
        "tariff": config.tariff.model_copy(update=TARIFF),
    }
    return replace(household, config=config.model_copy(update=changed))


def main(plug_logs: Path, prices: Path, jobs: int | None = None) -> None:
    """Replay a folder of plug logs twice."""
    households = load_households(plug_logs, "plug-log", None, [])
    for title, least_kwh in (("Their own batteries", 0.0), ("At least 60 kWh", LARGE_KWH)):
        changed = [at_defaults(household, least_kwh) for household in households]
        backtest = run_backtest(
            prepare_all(changed, prices, "day-ahead", None, None), POLICIES, jobs
        )
        rows = [
            [
                policy.label,
                f"{score.cost:.0f}",
                f"{score.cost * 365 / backtest.days:.0f}",
                f"{backtest.saving_captured(policy):.1%}",
                str(score.shortfalls),
                f"{score.missing_kwh:.0f}",
            ]
            for policy, score in zip(POLICIES, map(backtest.score, POLICIES), strict=True)
        ]
        print_table(HEADINGS, rows, f"{title}, {backtest.departures} departures")


if __name__ == "__main__":
    typer.run(main)
