"""Runs every household under every policy, in parallel."""

import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from dataclasses import dataclass
from multiprocessing.queues import SimpleQueue

import numpy as np

from controller.backtest.case import Case
from controller.backtest.policies.optimal import Optimal, SharedWork
from controller.backtest.policies.simple import RULES, follow
from controller.backtest.policy_snapshot import PolicySnapshot, take_snapshot
from controller.backtest.replay import Outcome, Score, replay
from controller.backtest.variants import Variant
from controller.service.kernel_cache import warm_up
from controller.time import DAY_S

Progress = Callable[[float], None]
RULE_EFFORT = 0.01  # relative to the optimal policy; used only for the progress bar
LEAST_SAVING = 1e-3  # of the bill; a share of less would be a wild figure
POLL_S = 0.2
LARGE_BLOCK_BYTES = 16 << 20

Task = tuple[Case, Sequence[Variant]]


@dataclass(frozen=True)
class Run:
    outcome: Outcome
    snapshot: PolicySnapshot | None = None


@dataclass(frozen=True)
class Backtest:
    cases: Sequence[Case]
    runs: dict[Variant, list[Run]]  # in the order of `cases`

    @property
    def days(self) -> float:
        return sum(case.days for case in self.cases)

    @property
    def departures(self) -> int:
        return sum(case.departures for case in self.cases)

    @property
    def currency(self) -> str:
        return self.cases[0].config.currency

    def score(self, variant: Variant) -> Score:
        return Score.total(run.outcome.score for run in self.runs[variant])

    def saving_captured(self, variant: Variant) -> float | None:
        """The saving against naive charging as a share of hindsight's; None if that is tiny."""
        worst = Variant("naive", v2g=False if variant.in_sweep else None)
        best = Variant("hindsight", v2g=variant.v2g)
        if worst not in self.runs or best not in self.runs:
            return None
        naive = self.score(worst).cost
        possible = naive - self.score(best).cost
        if possible <= LEAST_SAVING * max(abs(naive), 1):
            return None
        return (naive - self.score(variant).cost) / possible

    def each_household(self) -> list["Backtest"]:
        return [
            Backtest([case], {variant: [runs[number]] for variant, runs in self.runs.items()})
            for number, case in enumerate(self.cases)
        ]


def run_backtest(
    cases: Sequence[Case],
    variants: Sequence[Variant],
    jobs: int | None = None,
    progress: Progress = lambda share: None,
) -> Backtest:
    """`progress` is told the share of the work that is done."""
    total, done = sum(map(_effort, variants)) * sum(case.days for case in cases), 0.0

    def advance(effort: float) -> None:
        nonlocal done
        done += effort
        progress(min(done / total, 1))

    slow = sum(variant.policy == "optimal" for variant in variants)
    if slow:
        warm_up()  # compiles once here, and not in every worker
    workers = min(jobs or _cores(), max(slow, 1) * len(cases))
    # A case's variants share work, so they are split up only to keep every worker busy.
    groups = _split(variants, math.ceil(workers / len(cases)))
    tasks = [(case, group) for group in groups for case in cases]
    if workers > 1:
        finished = _in_parallel(tasks, workers, advance)
    else:
        finished = [_run_together(*task, advance) for task in tasks]
    runs = {
        variant: [each[variant] for each in finished if variant in each] for variant in variants
    }
    return Backtest(cases, runs)


def _split(variants: Sequence[Variant], count: int) -> list[list[Variant]]:
    """Into groups of about the same effort. With V2G a replay takes longer."""
    by_effort = sorted(
        dict.fromkeys(variants), key=lambda variant: (-_effort(variant), not variant.v2g)
    )
    return [by_effort[first::count] for first in range(count)]


def _run_together(case: Case, variants: Sequence[Variant], advance: Progress) -> dict[Variant, Run]:
    _keep_freed_memory()
    shared = SharedWork() if sum(each.policy == "optimal" for each in variants) > 1 else None
    return {variant: _run(case, variant, shared, advance) for variant in variants}


def _keep_freed_memory() -> None:
    """Or each solve's megabytes go back to the system, and the next pays for fresh pages.

    Once glibc has freed one large block, it keeps up to twice that much for reuse.
    """
    np.empty(LARGE_BLOCK_BYTES, np.uint8)


def _run(case: Case, variant: Variant, shared: SharedWork | None, advance: Progress) -> Run:
    if variant.policy == "optimal":
        warm_up()
    case, last = variant.applied_to(case), case.start

    def reached(instant: float) -> None:
        nonlocal last
        advance(_effort(variant) * (instant - last) / DAY_S)
        last = instant

    if variant.policy == "optimal":
        optimal = Optimal(case, shared)
        outcome = replay(case, optimal, reached)
        return Run(outcome, take_snapshot(optimal))
    # Give the baselines the charger's real power, as the optimal policy has.
    levels = case.levels_kw
    case = case.with_settings("battery", charge_kw=levels[-1], discharge_kw=-levels[0])
    if rule := RULES.get(variant.policy):
        return Run(replay(case, follow(rule, case), reached))
    from controller.backtest.policies.hindsight import hindsight  # SciPy loads slowly

    return Run(replay(case, hindsight(case), reached))


def _effort(variant: Variant) -> float:
    return 1 if variant.policy == "optimal" else RULE_EFFORT


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_parallel(
    tasks: Sequence[Task], workers: int, advance: Progress
) -> list[dict[Variant, Run]]:
    context = multiprocessing.get_context("spawn")
    efforts: SimpleQueue[float] = context.SimpleQueue()
    pool = ProcessPoolExecutor(workers, context, _Worker.start, (efforts,))
    others = set(multiprocessing.active_children())
    try:
        futures = [pool.submit(_Worker.run, *task) for task in tasks]
        waiting = set(futures)
        while waiting:
            finished, waiting = wait(waiting, POLL_S, FIRST_COMPLETED)
            for future in finished:
                future.result()  # fails now, not after all the others
            while not efforts.empty():
                advance(efforts.get())
        return [future.result() for future in futures]
    except BaseException:
        # Else Ctrl-C would wait for the households that are already queued.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


class _Worker:
    efforts: "SimpleQueue[float]"

    @classmethod
    def start(cls, efforts: "SimpleQueue[float]") -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=cls._end_with_parent, daemon=True).start()
        cls.efforts = efforts

    @staticmethod
    def _end_with_parent() -> None:
        """A parent that is killed cannot stop its workers, which would then wait for ever."""
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    @classmethod
    def run(cls, case: Case, variants: Sequence[Variant]) -> dict[Variant, Run]:
        return _run_together(case, variants, cls.efforts.put)
