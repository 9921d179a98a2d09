import json
import logging
import random
import shutil
import ssl
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from websockets.sync.server import serve

from controller.config import Config
from controller.setup.check.all_checks import run_checks
from hw.clock import ManualClock
from hw.device_settings import HomeAssistantSettings
from hw.devices import DeviceError, SetupError
from hw.links.home_assistant import HomeAssistantLink
from hw.sim.home_assistant import CAR_PLUG, LOCATION, ODOMETER, POWER, SOC, STATUS, SWITCH
from tests.support.home_assistant import errors_in, run


def link_to(rig, **changes):
    settings = HomeAssistantSettings(**rig.config["home_assistant"] | changes)
    link = HomeAssistantLink(settings, rig.car.clock)
    rig.stack.callback(link.close)
    return link


def test_the_car_and_the_charger_share_a_connection_and_never_log_the_token(over_sockets, caplog):
    with caplog.at_level(logging.DEBUG):
        rig = over_sockets()
        assert not errors_in(run(rig, 60, 0))
    (session,) = rig.device.api.sessions
    assert len(session.subscriptions) < 6
    assert rig.device.api.token not in caplog.text


@pytest.mark.parametrize(
    "path", ["/", "/api", "/api/websocket/", "/lovelace/0", "/profile/security"]
)
def test_the_address_may_be_copied_from_a_browser(over_sockets, path):
    rig = over_sockets()
    url = rig.config["home_assistant"]["url"].replace("http", "HTTP") + path
    assert link_to(rig, url=url).read(SOC)[0].state == "40"


def test_a_refused_token_is_seldom_tried_again_but_a_new_one_is_at_once(in_lockstep):
    rig = in_lockstep()
    rig.device.api.token = "renewed"
    (error,) = errors_in(run(rig, 6 * 3600, step_s=60))
    assert "refused the token" in error and rig.device.api.failed_logins < 12
    Path(rig.config["home_assistant"]["token_file"]).write_text("\ufeff renewed\r\n")
    assert not errors_in(run(rig, 10))


def test_a_connection_that_goes_silent_is_noticed_and_replaced(over_sockets, monkeypatch):
    rig = over_sockets()
    run(rig, 10)
    rig.device.set_options(hung=True)
    with monkeypatch.context() as patch:
        patch.setattr("hw.links.home_assistant.ANSWER_S", 0.2)
        assert run(rig, 10)[-1].error
    rig.device.set_options(hung=False)
    assert run(rig, 40)[-1].car.soc


def test_an_oversized_message_costs_one_connection(over_sockets):
    rig = over_sockets()
    run(rig, 10)
    rig.device.set_options(poll_s=1)
    with rig.device._lock:
        rig.device.api.write(POWER, "1", {"junk": "x" * 3_000_000})
    assert "closed" in run(rig, 10)[-1].error
    assert run(rig, 40)[-1].error is None


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_certificate_must_be_trusted_before_the_token_is_sent(tmp_path, monkeypatch):
    key, certificate, token = (tmp_path / name for name in ("key", "certificate", "token"))
    token.write_text("secret")
    command = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*command.split(), *names], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    def refuse(connection):
        connection.send('{"type": "auth_required"}')
        connection.recv()
        connection.send('{"type": "auth_invalid"}')

    with serve(refuse, "127.0.0.1", 0, ssl=context) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"https://127.0.0.1:{server.socket.getsockname()[1]}"
        settings = HomeAssistantSettings(url=url, token_file=token)
        with pytest.raises(DeviceError, match="certificate verify failed"):
            HomeAssistantLink(settings, ManualClock(0)).read(SOC)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with pytest.raises(DeviceError, match="refused the token"):
            HomeAssistantLink(settings, ManualClock(0)).read(SOC)


def test_it_works_without_templates_and_the_registry(in_lockstep, monkeypatch):
    rig = in_lockstep()
    answer = rig.device.api._answer

    def basic(session, message):
        if message["type"] not in ("subscribe_entities", "call_service"):
            raise NotImplementedError
        return answer(session, message)

    monkeypatch.setattr(rig.device.api, "_answer", basic)
    polls = run(rig, 600, 0)
    assert not errors_in(polls) and rig.flows(0)
    assert polls[-1].car.soc_age_s == pytest.approx(600, abs=20)


JUNK = [None, True, -1, 1e999, 10**400, "", "nan", "9" * 400, "0001-01-01", [], [[]], {}, {"+": 1}]


def corrupted(value, chance):
    if chance.random() < 0.01:
        return chance.choice(JUNK)
    if isinstance(value, dict):
        return {k: corrupted(v, chance) for k, v in value.items() if chance.random() > 0.003}
    return [corrupted(item, chance) for item in value] if isinstance(value, list) else value


@pytest.mark.parametrize("in_car", [False, True])
def test_corrupted_messages_bring_nothing_worse_than_errors(in_lockstep, monkeypatch, in_car):
    rig, chance = in_lockstep(tells_measured_time=True, switch_in_car=in_car), random.Random(1)
    with monkeypatch.context() as patch:
        patch.setattr(
            "hw.sim.home_assistant_api.ApiSession.send",
            lambda session, message: session.outbox.put(json.dumps(corrupted(message, chance))),
        )
        polls = [poll for step in range(600) for poll in run(rig, 60, (0, 7.36)[step % 2], 30)]
    assert len(errors_in(polls)) > 1
    assert all(0 <= (poll.car.soc or 0) <= 100 for poll in polls)
    rig.device.violations.clear()
    rig.device.restart()
    assert run(rig, 3700, step_s=100)[-1].car.soc


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"home_assistant": None}, r"add \[home_assistant\]"),
        ({"home_assistant": {"url": "http://127.0.0.1:1"}}, "token_file"),
        ({"home_assistant": {"url": "http://me:secret@127.0.0.1:1"}}, "url must be like"),
        ({"vehicle": {"backend": "home-assistant"}}, "soc ="),
        ({"charger": {"backend": "home-assistant", "entities": {"switch": SOC}}}, "cannot be set"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_the_start(over_sockets, change, message):
    rig = over_sockets()
    rig.config |= change
    with pytest.raises(SetupError, match=message):
        rig.open()


def failed_checks(rig, tmp_path):
    config = Config(**rig.config, state_dir=tmp_path, trust_clock=True)
    findings = run_checks(config, rig.car.clock, wait_s=0.1)
    return {f.name: f.detail for f in findings if f.status == "failed" and f.name != "prices"}


def test_check_passes_a_sound_setup_without_switching_it(over_sockets, tmp_path):
    rig = over_sockets()
    assert failed_checks(rig, tmp_path) == {} and rig.device.commands == 0


def test_check_names_each_mistake(over_sockets, tmp_path):
    vehicle = {"soc": ODOMETER, "plugged": LOCATION, "odometer": "sensor.car_odometre"}
    rig = over_sockets(vehicle=vehicle, max_amps=16)
    rig.config["charger"]["entities"] |= {"power": SOC, "plugged": STATUS}
    failed = failed_checks(rig, tmp_path)
    assert f"did you mean {ODOMETER}?" in failed.pop("odometer")
    assert "'12000.0 km'" in failed.pop("car")
    assert "binary sensor" in failed.pop("car plug")
    assert "W or kW" in failed.pop("power")
    assert "up to 16 only" in failed.pop("current")
    assert failed == {}

    rig.config["charger"]["entities"] = {"switch": "switch.wallbox_charge", "plugged": CAR_PLUG}
    assert f"did you mean {SWITCH}?" in failed_checks(rig, tmp_path)["charger"]
    rig.device.api.token = "renewed"
    assert "refused the token" in failed_checks(rig, tmp_path)["charger"]


def test_nothing_is_imported_before_it_is_needed():
    script = (
        "import sys, controller.cli.main, controller.service.process\n"
        "assert not [name for name in sys.modules if 'links.home_assistant' in name]\n"
        "import hw.chargers.home_assistant\n"
        "assert 'websockets' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
