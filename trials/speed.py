"""The processor time of replays, of a re-plan and of the kernel, beside an older checkout's.

A shared machine's speed can double from one second to the next. So the two checkouts do each job
at the same time on one core, and the quicker repeats it until the slower has finished.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from controller.cli.output import JsonOption
from trials.harness.report import Report, progress

CHECKOUT = Path(__file__).resolve().parents[1]
DATA = CHECKOUT.parent / "shared/data"
ROWS = ("default", "paper", "sweep", "paper-sweep", "plan", "kernel")
REPLAY_RATIO, PLAN_RATIO = 3, 10
KERNEL_RATIO = 0.95  # no slower, as far as can be measured
KERNEL_PROCESSES = 7
# Rounding in single precision may move a charge by a step, where two cost almost the same.
SAME_COST_SHARE, SAME_COST_PER_DAY = 1e-3, 1e-4

Job = str | list[str]


class Timed(NamedTuple):
    seconds: float
    result: Any


class Worker:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self._process = process

    def do(self, job: Job) -> Timed:
        assert self._process.stdin and self._process.stdout
        print(json.dumps(job), file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            sys.exit(f"a checkout failed at {job}")
        return Timed(*json.loads(answer))


@contextmanager
def worker(checkout: Path, cache: Path) -> Iterator[Worker]:
    """It uses this environment's packages, and keeps its kernels and bytecode in `cache`."""
    environment = os.environ | {
        "PYTHONPATH": str(checkout),
        "PYTHONPYCACHEPREFIX": str(cache),
        "PYTHONDONTWRITEBYTECODE": "",
        "NUMBA_CACHE_DIR": str(cache),
        "OPENBLAS_NUM_THREADS": "1",
    }
    command, pipe = [sys.executable, "-P", f"{CHECKOUT}/trials/speed_worker.py"], subprocess.PIPE
    with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True) as process:
        os.sched_setaffinity(process.pid, {max(os.sched_getaffinity(0))})
        yield Worker(process)


def race(workers: list[Worker], job: Job) -> list[Timed]:
    """Each worker's mean time, and its result."""
    finished = [threading.Event() for _ in workers]

    def repeat(each: Worker, done: threading.Event) -> Timed:
        runs: list[Timed] = []
        while not all(event.is_set() for event in finished):
            try:
                runs.append(each.do(job))
            finally:
                done.set()
        return Timed(statistics.mean(run.seconds for run in runs), runs[0].result)

    with ThreadPoolExecutor() as pool:
        return list(pool.map(repeat, workers, finished))


def note_ratio(report: Report, name: str, old_s: float, new_s: float, least: float = 0) -> None:
    report.note(name, f"{old_s:.3g} s, now {new_s:.3g} s: {old_s / new_s:.2f} times as fast")
    if old_s < least * new_s:
        report.failures[name] = [f"that is less than {least} times"]


def score_differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Between two `backtest --json` documents."""
    rows = ([*each["policies"].values(), *each.get("sweep", ())] for each in (old, new))
    slack = SAME_COST_PER_DAY * old["days"]
    return [
        f"{before} is now {after}"
        for before, after in zip(*rows, strict=True)
        if before["shortfalls"] != after["shortfalls"]
        or not math.isclose(before["cost"], after["cost"], rel_tol=SAME_COST_SHARE, abs_tol=slack)
    ]


def compare_replay(report: Report, workers: list[Worker], name: str, job: list[str]) -> None:
    """Reading the files is taken off, as the time of a replay of the naive policy."""
    reading = race(workers, [*(each for each in job if each != "--sweep"), "--policy", "naive"])
    old, new = race(workers, [*job, "--policy", "optimal"])
    old_s, new_s = old.seconds - reading[0].seconds, new.seconds - reading[1].seconds
    note_ratio(report, name, old_s, new_s, REPLAY_RATIO)
    note_ratio(report, f"{name}: reading the files", *(each.seconds for each in reading))
    report.none(f"{name}: differing results", score_differences(old.result, new.result))


def compare_plan(report: Report, workers: list[Worker]) -> None:
    old, new = race(workers, "plan")
    note_ratio(report, "plan", old.seconds, new.seconds, PLAN_RATIO)
    same = len(old.result) == len(new.result) > 0 and all(
        math.dist(*spans) < 1e-3 for spans in zip(old.result, new.result, strict=True)
    )
    report.require("plan: the same charging", same, f"{old.result} is now {new.result}")


def compare_kernel(report: Report, start: Callable[[ExitStack], list[Worker]]) -> None:
    """The best of several processes, as one may be a quarter slower than the next throughout.

    They take turns, since sharing a core would empty the processor's caches within a solve.
    """
    runs = []
    for _ in range(KERNEL_PROCESSES):
        with ExitStack() as stack:
            runs.append([each.do("kernel").result for each in start(stack)])
    (old_s, _), (new_s, numpy_s) = np.min(runs, axis=0).tolist()
    note_ratio(report, "kernel", old_s, new_s, KERNEL_RATIO)
    report.note("kernel: times NumPy", round(numpy_s / new_s))


def replays(data: Path) -> dict[str, list[str]]:
    prices = data / "prices/dk1_2021_2025-09.csv"
    year = [
        "backtest",
        "--jobs=1",
        f"--plug-log={data}/households/h07.csv",
        f"--prices={prices}",
    ]
    paper = [f"--config={data}/trips/paper.toml", f"--prices={data}/prices/dk1_2011.csv"]
    car = ["backtest", "--jobs=1", f"--trips={data}/trips/ved560.csv", *paper, "--forecast=perfect"]
    return {
        "default": year,
        "paper": [*year, "--model=paper"],
        "sweep": [*year, "--sweep", "--from=2024-08-01"],
        "paper-sweep": [*car, "--sweep", "--from=2011-02-20"],
    }


def main(
    older: Path,
    only: Annotated[list[str] | None, typer.Option(help=f"Of {', '.join(ROWS)}.")] = None,
    data: Path = DATA,
    cache: Annotated[Path | None, typer.Option(help="Keep the compiled kernels here.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Time this checkout beside the checkout OLDER, and compare their results."""
    if not (older / "controller/cli/main.py").is_file():
        sys.exit(f"{older} is not a checkout of chargetide")
    if not (data / "households").is_dir():
        sys.exit(f"{data} does not hold the measured data; give --data")
    if unknown := set(only or ()) - set(ROWS):
        sys.exit(f"there is no row {unknown.pop()}; choose from {', '.join(ROWS)}")
    report, jobs = Report(), replays(data.resolve())
    with ExitStack() as stack:
        folder = (
            cache.resolve() if cache else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        )
        checkouts = {"older": older.resolve(), "newer": CHECKOUT}

        def start(within: ExitStack) -> list[Worker]:
            started = (worker(path, folder / name) for name, path in checkouts.items())
            return [within.enter_context(each) for each in started]

        workers = start(stack)
        progress("Compiling")
        for each in workers:  # and importing all that a row needs
            each.do([*jobs["paper-sweep"], "--to=2011-02-22", "--penalty=10", "--policy=naive"])
        for row in only or ROWS:
            progress(f"Timing {row}")
            if row in jobs:
                compare_replay(report, workers, row, jobs[row])
            elif row == "plan":
                compare_plan(report, workers)
            else:
                compare_kernel(report, start)
    report.finish(as_json)


if __name__ == "__main__":
    typer.run(main)
