"""Runs a study's tasks on Dask.

A task depends only on its arguments, and tasks are cut without regard to the workers. So the result
is the same on any cluster, and the tasks of a worker that dies are simply run again.
"""

import logging
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import dask.config
from distributed import Client, KilledWorker, LocalCluster, get_worker, wait

from controller.config.folders import cache_folder
from controller.errors import InputError
from controller.fleet.study.fleet import SyntheticFleet
from controller.fleet.study.strategies import GroupResult, GroupTask, run_group
from controller.service.kernel_cache import prepare_cache, warm_up

LOOPBACK = "127.0.0.1"
CONNECT_S = 10
POLL_S = 0.5
REPORT_EVERY_S = 2
RETRIES = 2  # Dask also runs a task again, three times, if its worker dies
LOCAL_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,  # it is only for the dashboard, and takes time
}


class ClusterError(Exception):
    pass


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Client]:
    """Without a scheduler, starts a cluster that listens on loopback only and serves no page."""
    with ExitStack() as stack:
        if scheduler is None:
            yield stack.enter_context(Client(_local_cluster(stack, workers)))
            return
        try:
            client = Client(scheduler, timeout=CONNECT_S)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: cannot connect: {error}") from None
        yield stack.enter_context(client)


def _local_cluster(stack: ExitStack, workers: int | None) -> LocalCluster:
    warm_up()  # compiles once here, and not in every worker
    stack.enter_context(dask.config.set(LOCAL_SETTINGS))
    cluster = LocalCluster(
        n_workers=workers or _cores(),
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
        memory_limit=None,
        local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="chargetide-")),
        silence_logs=logging.CRITICAL,
    )
    started: LocalCluster = stack.enter_context(cluster)
    return started


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    client: Client,
    fleet: SyntheticFleet,
    tasks: Sequence[GroupTask],
    advance: Callable[[float], None],
) -> list[GroupResult]:
    """`advance` is told the effort that is done, from 0 up to that of all these tasks."""
    topic, shares = f"chargetide-{uuid.uuid4().hex}", [0.0] * len(tasks)

    def note(event: tuple[float, Any]) -> None:
        shares[event[1]["task"]] = event[1]["share"]

    try:
        client.subscribe_topic(topic, note)
        # A task and not scattered data, so that Dask can make it again if its worker dies.
        shared = client.submit(_same, fleet, key=f"fleet-{topic}")
        futures = [
            client.submit(
                _run,
                shared,
                task,
                topic,
                number,
                key=f"{task.strategy}-{number}-{topic}",
                priority=task.effort,
                retries=RETRIES,
            )
            for number, task in enumerate(tasks)
        ]
        for done in _until_done(client, futures):
            parts = zip(tasks, shares, done, strict=True)
            advance(sum(task.effort * max(share, is_done) for task, share, is_done in parts))
        return [future.result() for future in futures]
    except KilledWorker:
        raise ClusterError("a task killed each worker that ran it; give them more memory") from None
    except (CancelledError, OSError) as error:
        raise ClusterError(f"the scheduler was lost: {error!r}") from None
    except (ImportError, RuntimeError) as error:
        raise ClusterError(
            "the cluster cannot run the study; its scheduler and workers need this version of "
            f"chargetide: {error}"
        ) from None


def _until_done(client: Client, futures: list[Any]) -> Iterator[list[bool]]:
    had_workers = True
    while True:
        try:
            wait(futures, POLL_S)
        except TimeoutError:
            if client.status != "running":
                raise CancelledError(client.status) from None
        done = [future.done() for future in futures]
        for future in futures:
            if future.status in ("error", "cancelled"):
                future.result()  # fails now, not after all the others
        yield done
        if all(done):
            return
        has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            print("Waiting for a worker to join the cluster.", file=sys.stderr, flush=True)
        had_workers = has_workers


def _same(fleet: SyntheticFleet) -> SyntheticFleet:
    return fleet


def _run(fleet: SyntheticFleet, task: GroupTask, topic: str, number: int) -> GroupResult:
    prepare_cache(cache_folder())
    reported = time.monotonic()

    def report(share: float) -> None:
        nonlocal reported
        if time.monotonic() - reported >= REPORT_EVERY_S:
            reported = time.monotonic()
            get_worker().log_event(topic, {"task": number, "share": share})

    return run_group(fleet, task, report)
