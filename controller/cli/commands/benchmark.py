from typing import Annotated, Any

import typer

from controller.cli.output import JsonOption, print_json, print_table

TITLES = {
    "paper": "the paper's car: 24 kWh, 4 kW",
    "modern": "77 kWh, 11 kW, vehicle-to-grid",
    "fine_grid": "ten times the grid",
    "long_horizon": "ten times the horizon",
}


def command(
    rounds: Annotated[int, typer.Option(min=1, max=1000, help="More give steadier medians.")] = 11,
    as_json: JsonOption = False,
) -> None:
    """Time the hourly plan on this computer, and the solver beside NumPy.

    Example: chargetide benchmark --rounds 30
    """
    from controller.backtest.progress import show_progress
    from controller.benchmark.timing import load_solver_ms, run_benchmark

    load_ms = load_solver_ms()  # first, or a compile would spoil the estimate of the time left
    with show_progress("timing") as progress:
        report = run_benchmark(rounds, progress)
    report["load_ms"] = load_ms
    if as_json:
        print_json(report)
        return
    headings = ["problem", "steps x states x energies", ">ms", ">MB", ">NumPy, ms", ">ratio"]
    print_table(headings, [_row(name, case) for name, case in report["cases"].items()])
    paper, hourly = report["cases"]["paper"], report["hourly"]
    print(
        f"On the paper's problem the two make {paper['same_choices']:.3%} of their choices alike,"
        f" and their costs differ by at most {paper['largest_cost_gap']:.0e}.\n"
        f"Loading the compiled solver took {load_ms:.0f} ms.\n"
        f"The controller's hourly work takes {hourly['ms']:.1f} ms:"
        f" {hourly['prices_ms']:.1f} to read the prices, {hourly['plan_ms']:.1f} to plan"
        f" and {hourly['payload_ms']:.1f} to write the message."
    )


def _row(name: str, case: dict[str, Any]) -> list[str]:
    compared = [f"{case[key]:.0f}" if key in case else "" for key in ("numpy_ms", "ratio")]
    shape = " x ".join(map(str, case["shape"]))
    return [TITLES[name], shape, f"{case['ms']:.2f}", f"{case['peak_mb']:.1f}", *compared]
