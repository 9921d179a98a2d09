"""chargetide against a charger that follows the surplus by rule, with real roofs and homes."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from controller.backtest.case import prepare_all
from controller.backtest.house_file import read_house
from controller.backtest.household import Household, load_households
from controller.backtest.runner import Backtest, run_backtest
from controller.backtest.variants import Variant
from controller.cli.output import print_table

CAPACITY_KWH, FEE_PER_KWH = 60.0, 0.15
LEAST_SAVING = 0.1
OURS, RIVAL = Variant("optimal"), Variant("surplus")
POLICIES = [OURS, RIVAL, *map(Variant, ("deadline", "naive", "hindsight"))]
HEADINGS = [
    "policy",
    ">cost",
    ">with missing energy",
    ">shortfalls",
    ">missing kWh",
    ">from the sun",
]


def equipped(household: Household) -> Household:
    config = household.config
    changed = {
        "battery": config.battery.model_copy(update={"capacity_kwh": CAPACITY_KWH}),
        "tariff": config.tariff.model_copy(update={"fee_per_kwh": FEE_PER_KWH}),
    }
    return replace(household, config=config.model_copy(update=changed))


def cost_with_missing_energy(backtest: Backtest, policy: Variant) -> float:
    """As if what the battery lacked had been bought at home, at the mean price."""
    return sum(
        run.outcome.score.cost + run.outcome.score.missing_kwh * case.refill_per_kwh
        for case, run in zip(backtest.cases, backtest.runs[policy], strict=True)
    )


def main(
    plug_logs: Path,
    prices: Path,
    roofs: list[Path],
    jobs: Annotated[int | None, typer.Option(min=1)] = None,
) -> None:
    """Exits with 1 unless chargetide costs a tenth less than the rule on every roof."""
    households = list(map(equipped, load_households(plug_logs, "plug-log", None, [])))
    cases, savings = prepare_all(households, prices, "day-ahead", None, None), []
    for roof in roofs:
        record = read_house(roof, cases[0].config.zone)
        backtest = run_backtest([case.with_house(record) for case in cases], POLICIES, jobs)
        rows = [
            [
                policy.label,
                f"{score.cost:.0f}",
                f"{cost_with_missing_energy(backtest, policy):.0f}",
                str(score.shortfalls),
                f"{score.missing_kwh:.0f}",
                f"{score.solar_kwh / score.imported_kwh:.0%}",
            ]
            for policy, score in zip(POLICIES, map(backtest.score, POLICIES), strict=True)
        ]
        print_table(HEADINGS, rows, roof.stem)
        savings.append(1 - backtest.score(OURS).cost / backtest.score(RIVAL).cost)
        never_short = [
            home for home in backtest.each_household() if not home.score(RIVAL).shortfalls
        ]
        ours, rival = (sum(home.score(each).cost for home in never_short) for each in (OURS, RIVAL))
        print(f"Saving against the rule: {savings[-1]:.1%}.")
        print(
            f"Where it is never short, {len(never_short)} homes: {ours:.0f} against {rival:.0f}.\n"
        )
    raise typer.Exit(min(savings) < LEAST_SAVING)


if __name__ == "__main__":
    typer.run(main)
