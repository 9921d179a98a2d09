import importlib.util
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from controller.fleet.study import cluster
from controller.fleet.study.strategies import STRATEGIES, GroupTask, run_group
from tests.support.cli import chargetide
from tests.support.fleet_study import shift_worker, small_fleet, write_feeder
from tests.support.replaying import CAR_TOML, hourly, wavy_prices, write_plug_log, write_prices
from tests.support.waiting import until
from trials.fleet_study.cluster import separate_cluster


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    write_prices(tmp_path / "prices.csv", hourly(wavy_prices(30)))
    for folder in ("homes", "empty"):
        (tmp_path / folder).mkdir()
    write_plug_log(tmp_path / "homes" / "a.csv", shift_worker(6, 9))
    write_plug_log(tmp_path / "homes" / "b.csv", shift_worker(8, 6))
    write_plug_log(tmp_path / "short.csv", shift_worker(8, 6, days=5))
    (tmp_path / "homes" / "a.toml").write_text(CAR_TOML)


def study(arguments):
    given = arguments.split()
    defaults = {"--plug-log": "homes", "--prices": "prices.csv", "--cars": 3, "--days": 2}
    rest = [word for pair in defaults.items() if pair[0] not in given for word in pair]
    return chargetide("fleet", "study", *given, *rest)


def test_a_study_on_a_local_cluster_listens_on_loopback_and_reports(tmp_path, monkeypatch):
    listening, run_tasks = set(), cluster.run_tasks

    def look_and_run(*arguments):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            found = process.net_connections()
            listening.update(each.laddr.ip for each in found if each.status == "LISTEN")
        return run_tasks(*arguments)

    monkeypatch.setattr(cluster, "run_tasks", look_and_run)
    write_feeder(tmp_path / "<b>street")
    result = study("--workers 1 --feeder <b>street --report r.html --json")
    done = result.json
    assert listening == {"127.0.0.1"}
    assert tuple(done["strategies"]) == STRATEGIES
    assert done["drivers"] == "synthetic"
    peaks = {name: figures["peak_kw"] for name, figures in done["strategies"].items()}
    assert 0 < peaks["coordinated"] <= peaks["naive"] == done["cap_kw"]
    assert done["feeder"]["strategies"]["naive"]["cars"] == 3
    assert "1 log(s) have no .toml" in result.err
    page = (tmp_path / "r.html").read_text()
    assert "3 synthetic driver" in page
    assert "How many cars &lt;b&gt;street takes" in page


def test_the_result_is_the_same_when_a_worker_of_a_separate_cluster_is_killed():
    fleet, told = small_fleet(), []
    tasks = [GroupTask(name, range(2), np.full(96, 5.0)) for name in STRATEGIES]
    with (
        ThreadPoolExecutor() as thread,
        separate_cluster(workers=2) as started,
        cluster.connect(started.address, None) as client,
    ):
        client.wait_for_workers(2)
        address_of = {pid: address for address, pid in client.run(os.getpid).items()}
        running = thread.submit(cluster.run_tasks, client, fleet, tasks, told.append)

        def busy():
            working = client.processing()
            return [
                worker
                for worker in started.workers
                if any(key.startswith("coordinated") for key in working[address_of[worker.pid]])
            ]

        until(busy, 120)[0].kill()
        results = running.result(300)
        assert len(client.nthreads()) == 1
    for task, result in zip(tasks, results, strict=True):
        here = run_group(fleet, task)
        assert result.scores == here.scores
        assert result.load_kw.tolist() == here.load_kw.tolist()
    assert told[-1] == sum(task.effort for task in tasks)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--cars 0", "--cars"),
        ("--cap-kw 0", "give a power above 0"),
        ("--cap-kw nan", "give a power above 0"),
        ("--plug-log empty", "there is no .csv file"),
        ("--plug-log short.csv", "4 absences are too few"),
        ("--days 40", "change --days or --from"),
        ("--from 2030-01-01", "the prices run from 2024-01-08"),
        ("--from soon", "write a date like"),
        ("--feeder rural9", "one of rural1"),
        ("--report empty", "that is a folder"),
        ("--scheduler 127.0.0.1:1 --workers 2", "a scheduler has its own"),
    ],
)
def test_bad_input_is_refused_with_the_cause(arguments, words):
    result = study(arguments)
    assert (result.code, words in result.err) == (2, True), result.err


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = study(f"--scheduler 127.0.0.1:{closed.getsockname()[1]}")
    assert (result.code, "cannot connect" in result.err) == (2, True), result.err


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda n: None if n == "distributed" else find(n)
    )
    monkeypatch.delitem(sys.modules, "controller.fleet.study")
    result = study("")
    assert (result.code, "its `fleet` extra" in result.err) == (2, True), result.err


def test_the_car_imports_nothing_of_the_fleet():
    script = """import sys, controller.service.process, controller.service.mqtt.bids
from controller.cli.app import build_app
build_app([])
print(*sys.modules)"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    unwanted = ("controller.fleet", "dask", "distributed", "power_grid_model")
    assert [name for name in loaded if name.startswith(unwanted)] == []
