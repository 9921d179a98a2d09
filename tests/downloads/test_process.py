"""Downloads, notifications and the heartbeat in `chargetide run` and `chargetide check`."""

import subprocess
import sys
import time

from hw.clock import ScaledClock, SystemClock
from tests.support.cli import chargetide
from tests.support.ntfy import TOPIC, Ntfy
from tests.support.price_sources import TOKEN, Entsoe
from tests.support.rig import MONDAY_EVENING
from tests.support.running import COLD_START_S, Running
from tests.support.waiting import until
from tests.support.web_server import WebServer

LOADED_BY_A_RUN = """
import os, signal, sys, threading
from controller.cli.main import main
from controller.service import systemd

def report(message):
    if message.startswith("STATUS="):
        print(*sys.modules, *(f"thread:{t.name}" for t in threading.enumerate()), flush=True)
        os.kill(os.getpid(), signal.SIGTERM)

systemd.notify = report
main()
"""


def online(folder, source, phone, monitor):
    (folder / "token").write_text(TOKEN)
    return {
        "prices": f'source = "ENTSO-E"\narea = "NL"\nurl = "{source.url}"\ntoken_file = "token"',
        "notify": f'url = "{phone.topic_url}"\nheartbeat_url = "{monitor.url}/ping"',
    }


def test_it_plans_on_downloaded_prices_and_tells_the_phone_of_a_fault(tmp_path, device, serve):
    clock = ScaledClock(MONDAY_EVENING, 20, time.monotonic())
    source, phone, monitor = serve(Entsoe, clock), serve(Ntfy, clock), serve(WebServer)
    running = Running(tmp_path, device, **online(tmp_path, source, phone, monitor))
    try:
        running.start(**clock.environment())
        until(lambda: device.kw == 0 and monitor.received, COLD_START_S)
        device.state["fault"] = "earth leakage"
        until(lambda: any("earth leakage" in message.text for message in phone.messages))
    finally:
        assert running.stop() == 0
    assert len(source.received) == 1
    assert "ENTSO-E has prices up to Wed 00:00" in running.log
    assert (TOKEN in running.log, TOPIC in running.log) == (False, False)


def test_the_check_asks_the_source_and_sends_nothing(tmp_path, device, serve):
    source, phone, monitor = serve(Entsoe, SystemClock()), serve(Ntfy), serve(WebServer)
    config = Running(tmp_path, device, **online(tmp_path, source, phone, monitor)).config_file
    result = chargetide("check", "--config", config)
    assert (result.code, "ENTSO-E has" in result.out, "alerts go" in result.out) == (0, True, True)
    (tmp_path / "token").write_text("synthetic-wrong-token")
    result = chargetide("check", "--config", config)
    assert (result.code, "refused the token" in result.out) == (1, True)
    assert (len(source.received), phone.received, monitor.received) == (2, [], [])


def test_unconfigured_it_costs_no_import_and_no_thread(tmp_path, device):
    config = Running(tmp_path, device).config_file
    command = [sys.executable, "-c", LOADED_BY_A_RUN, "run", "--config", config]
    loaded = subprocess.check_output(command, text=True, timeout=COLD_START_S).split()
    assert {"controller.service.daemon", "thread:files"} <= set(loaded)
    words = ("downloads", "notifications", "heartbeat", "http_client", "price_sources", "apprise")
    words += ("service.house", "weather", "thread:meter")
    assert [name for name in loaded if any(word in name for word in words)] == []
