import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
import uuid

import pytest

from hw.clock import ScaledClock
from tests.support.running import COLD_START_S
from trials.harness.process import write_config

# The unchanged program, but for one fault in the core that begins with SIGUSR1.
PROGRAM = """
import signal, time
from controller.cli.main import main
from controller.control.core import Core
from controller.service.systemd import notify

def handle(*_):
    notify("FAULTY")
    {fault}

signal.signal(signal.SIGUSR1, lambda *_: setattr(Core, "handle", handle))
main()
"""
WATCHDOG_S = 0.4


@contextlib.contextmanager
def supervised(folder, fault="pass"):
    name = f"chargetide-{uuid.uuid4()}"
    environment = os.environ | ScaledClock(time.time(), 20, time.monotonic()).environment()
    environment |= {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": f"{WATCHDOG_S * 1e6:.0f}"}
    command = [sys.executable, "-c", PROGRAM.format(fault=fault), "run", "-c", write_config(folder)]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        manager.settimeout(COLD_START_S)
        with subprocess.Popen(command, env=environment) as process:
            try:
                yield process, manager
            finally:
                process.kill()


def heard_before(manager, awaited):
    heard, deadline = [], time.monotonic() + COLD_START_S
    while not (message := manager.recv(4096).decode()).startswith(awaited):
        assert time.monotonic() < deadline, f"no {awaited}"
        heard.append(message)
    return heard


def test_it_says_ready_then_feeds_the_watchdog_and_says_when_it_stops(tmp_path):
    with supervised(tmp_path) as (process, manager):
        assert "WATCHDOG=1" not in heard_before(manager, "READY=1")
        heard_before(manager, "STATUS=")
        for _ in range(3):
            heard_before(manager, "WATCHDOG=1")
        process.terminate()
        heard_before(manager, "STOPPING=1")
        assert process.wait(60) == 0


@pytest.mark.parametrize("fault", ["time.sleep(600)", "raise RuntimeError"])
def test_a_loop_that_is_stuck_or_failing_starves_the_watchdog(tmp_path, fault):
    with supervised(tmp_path, fault) as (process, manager):
        heard_before(manager, "WATCHDOG=1")
        process.send_signal(signal.SIGUSR1)
        heard_before(manager, "FAULTY")
        manager.settimeout(WATCHDOG_S)
        end = time.monotonic() + 4 * WATCHDOG_S
        while time.monotonic() < end:
            with contextlib.suppress(TimeoutError):
                assert manager.recv(4096) != b"WATCHDOG=1"
        assert process.poll() is None
