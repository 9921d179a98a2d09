"""Does the jobs of trials/speed.py with whichever checkout is on the path.

It reads one job a line, and answers each with the processor time and the result, in JSON.
"""

import contextlib
import io
import json
import random
import sys
import time
import timeit
from datetime import datetime
from importlib import import_module
from importlib.util import find_spec
from typing import Any

LIMITS, QUARTER_S, DAY_S = 480, 900, 86400
EVERY_DAY = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def run_command(arguments: list[str]) -> Any:
    sys.argv, printed = ["chargetide", *arguments, "--json"], io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()) as errors:
        try:
            import_module("controller.cli.main").main()
        except SystemExit as exit:
            if exit.code:
                raise RuntimeError(errors.getvalue()) from None
    return json.loads(printed.getvalue())


def plan_under_limits() -> Any:
    """Synthetic: a limit for each quarter hour of five days, and 80 % by 07:00 every day."""
    from controller.config import Config
    from controller.control.plan import PlanRequest, make_plan
    from controller.control.switch import Switch
    from controller.habits.history import History
    from controller.habits.learning import learn
    from controller.prices.series import PriceSeries

    config, chance = Config(timezone="Europe/Copenhagen"), random.Random(0)
    now = datetime(2026, 1, 5, 18, tzinfo=config.zone).timestamp()
    hours = range(int(now) - 28 * DAY_S, int(now) + 30 * 3600, 3600)
    known = PriceSeries.of((hour, hour + 3600, chance.uniform(0.05, 0.4)) for hour in hours)
    constraints_of, commands_of, command = _control_classes()
    limits = [
        command("grid", str(start), "limit", start, start + QUARTER_S, chance.choice([0, 4, 7.4]))
        for start in range(int(now), int(now) + LIMITS * QUARTER_S, QUARTER_S)
    ]
    daily = {"soc": 80, "due": now + 13 * 3600, "time_of_day": "07:00", "days": EVERY_DAY}
    commands = commands_of((*limits, command("driver", "daily", "ready_by", **daily)))
    constraints = constraints_of(config, (0.0, 3.7, 7.4), learn(History(), now, config))
    request = PlanRequest(constraints.following(commands, now), known, 40, Switch(), now, now, now)
    plan = make_plan(request)
    return plan and [(span.start - now, span.end - now, span.kw) for span in plan.spans if span.kw]


def time_kernel() -> Any:
    """The quickest solve of the paper's problem by the kernel, and by NumPy, in seconds."""
    if find_spec("controller.planning.warmup"):  # these too once had other names
        package, loader, solver = "planning.benchmark", "planning.warmup", "planning.problem"
    else:
        package, loader, solver = "benchmark", "service.kernel_cache", "planning.kernel.solver"
    import_module(f"controller.{loader}").warm_up()
    problem = import_module(f"controller.{package}.cases").commuter_problem()
    kernel = import_module(f"controller.{solver}").solve_problem
    numpy = import_module(f"controller.{package}.numpy_solver").solve_with_numpy

    def quickest(solve: Any, runs: int) -> float:
        return min(
            timeit.repeat(lambda: solve(problem), timer=time.thread_time, repeat=runs, number=1)
        )

    return quickest(kernel, 300), quickest(numpy, 3)


def _control_classes() -> tuple[Any, Any, Any]:
    """`Constraints`, `ActiveCommands` and `ActiveCommand`, which once had other names."""
    if find_spec("controller.control.rules"):
        agenda = import_module("controller.control.commands.agenda")
        return import_module("controller.control.rules").Rules, agenda.Agenda, agenda.Order
    active = import_module("controller.control.commands.active")
    constraints = import_module("controller.control.constraints")
    return constraints.Constraints, active.ActiveCommands, active.ActiveCommand


if __name__ == "__main__":
    for line in sys.stdin:
        job, started = json.loads(line), time.process_time()
        if isinstance(job, list):
            result = run_command(job)
        else:
            result = {"plan": plan_under_limits, "kernel": time_kernel}[job]()
        print(json.dumps([time.process_time() - started, result]), flush=True)
