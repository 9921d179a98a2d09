"""The real server, on loopback."""

import base64
import contextlib
import json
import logging
import socket
import subprocess
import sys

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from hw.backends import open_devices
from hw.clock import ManualClock
from hw.device_settings import ChargerSettings, VehicleSettings
from hw.devices import DeviceError, Reading, SetupError
from tests.support.devices import RATING, START, build_rig
from tests.support.waiting import until

PASSWORD = "c0ffee00c0ffee00"


@pytest.fixture
def rig_with(tmp_path):
    """The emulator's cable is out, so that the test can dial in its place."""
    (tmp_path / "password").write_text(PASSWORD + "\n")

    def build(locked=False):
        settings = {"password_file": tmp_path / "password"} if locked else {}
        rig = build_rig(stack, "ocpp", **settings)
        rig.device.pull_cable()
        assert rig.charger.read() == Reading()
        return rig

    with contextlib.ExitStack() as stack:
        yield build


def dial(rig, path="/garage", login=None, subprotocols=("ocpp1.6",)):
    header = login if isinstance(login, str) else f"Basic {base64.b64encode(login or b'').decode()}"
    return connect(
        f"ws://127.0.0.1:{rig.device.port}{path}",
        subprotocols=subprotocols,
        additional_headers={"Authorization": header} if login else {},
        proxy=None,
    )


def is_answered(connection):
    connection.send('[2, "7", "Heartbeat", {}]')
    return json.loads(connection.recv(10))[:2] == [3, "7"]


def opened(**settings):
    charger = ChargerSettings(**{"backend": "ocpp", "station_id": "garage"} | settings)
    return open_devices(VehicleSettings(backend="none"), charger, RATING, ManualClock(START), None)


@pytest.mark.parametrize(
    ("how", "code", "reason"),
    [
        ({}, 401, "no password"),
        ({"login": b"garage:wrong"}, 401, "wrong user name or password"),
        ({"login": f"shed:{PASSWORD}".encode()}, 401, "wrong user name or password"),
        ({"login": "Basic \xe9!="}, 401, "wrong user name or password"),
        ({"path": "/shed"}, 404, "'shed'"),
        ({"login": f"garage:{PASSWORD}".encode(), "subprotocols": ["ocpp2.0.1"]}, 400, "1.6J"),
    ],
)
def test_a_stranger_is_refused_and_the_box_still_served(rig_with, caplog, how, code, reason):
    caplog.set_level(logging.INFO)
    rig = rig_with(locked=True)
    with pytest.raises(InvalidStatus, match=str(code)), dial(rig, **how):
        pass
    with pytest.raises(DeviceError, match=reason):
        rig.charger.read()
    assert reason in rig.charger.diagnose()[0][2]
    rig.device.set_options(password=PASSWORD)
    rig.device.reconnect()
    rig.settle(0)
    with pytest.raises(InvalidStatus), dial(rig, **how):
        pass
    assert rig.charger.read().plugged
    assert PASSWORD not in caplog.text


@pytest.mark.parametrize(
    ("locked", "how"),
    [
        (True, {"login": b"garage:" + bytes.fromhex(PASSWORD)}),
        (False, {"login": b"huawei:anything"}),
        (False, {"path": "/ocpp/gar%61ge/?x=1"}),
        (False, {"subprotocols": None}),
        (False, {"subprotocols": ["ocpp2.0.1", "ocpp1.6"]}),
    ],
)
def test_the_ways_in_which_a_box_may_dial(rig_with, locked, how):
    with dial(rig_with(locked), **how) as connection:
        assert is_answered(connection)


def test_bad_frames_are_passed_over_and_a_huge_one_ends_only_its_connection(rig_with):
    rig = rig_with()
    with dial(rig) as connection:
        for frame in ("", "{", "[]", "[9]", b"\xff\x00", "[" * 50_000, '[3, "x", {}]'):
            connection.send(frame)
        assert is_answered(connection)
        with pytest.raises(ConnectionClosed):
            connection.send(" " * 300_000)
            connection.recv(10)
    assert until(lambda: "256 KiB" in rig.charger.diagnose()[0][2])
    with socket.create_connection(("127.0.0.1", rig.device.port)) as mute:
        mute.sendall(b"GET /gar")
        rig.device.reconnect()
        rig.settle(0)


def test_a_second_connection_replaces_the_first(rig_with):
    rig = rig_with()
    with dial(rig) as first:
        assert is_answered(first)
        with dial(rig) as second:
            with pytest.raises(ConnectionClosed):
                first.recv(10)
            assert is_answered(second)


def test_a_taken_port_is_an_error_until_it_is_free():
    with contextlib.ExitStack() as stack:
        rig = build_rig(stack, "ocpp")
        rig.device.pull_cable()
        taken = socket.create_server(("127.0.0.1", rig.device.port))
        with taken, pytest.raises(DeviceError, match="in use"):
            rig.charger.read()
        rig.device.reconnect()
        rig.settle(0)


def test_a_box_that_never_dials_becomes_an_error_that_gives_the_url(rig_with):
    rig = rig_with()
    assert f"ws://127.0.0.1:{rig.device.port}/garage" in rig.error_from(rig.charger.read, 60)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "set listen"),
        ({"listen": "127.0.0.1:8887", "station_id": None}, "set station_id"),
        ({"listen": "127.0.0.1:8887", "station_id": "a/b"}, "without /"),
        *(({"listen": bad}, "IP address") for bad in ("8887", "pi:8887", "[::1]:0", "::1:99999")),
        *(({"listen": wide}, "password_file") for wide in ("0.0.0.0:8887", "[::]:8887")),
    ],
)
def test_settings_that_cannot_work_are_refused_before_anything_listens(settings, message):
    with pytest.raises(SetupError, match=message):
        opened(**settings)


def test_a_password_or_an_explicit_waiver_allows_any_address(tmp_path, monkeypatch):
    """Opening listens on nothing yet."""
    assert opened(listen="0.0.0.0:8887", allow_no_password=True)
    (tmp_path / "ocpp_password").write_text("\n")
    with pytest.raises(SetupError, match="is empty"):
        opened(listen="0.0.0.0:8887", password_file=tmp_path / "ocpp_password")
    (tmp_path / "ocpp_password").write_text(PASSWORD)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert opened(listen="0.0.0.0:8887")


def test_the_capabilities_need_neither_library():
    script = (
        "import sys; from hw.backends import *; from hw.device_settings import ChargerSettings;"
        "charger_capabilities(ChargerSettings(backend='ocpp'), Rating(7.4, 0, 60, 0.9, 0.9));"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "hw.chargers.ocpp.backend" in loaded
    assert not loaded & {"ocpp", "websockets"}


def test_a_box_set_to_another_version_is_told_which_to_choose(rig_with):
    rig = rig_with()
    rig.device.set_options(subprotocol="ocpp2.0.1")
    rig.device.reconnect()
    assert until(lambda: "set it to OCPP 1.6J" in rig.charger.diagnose()[0][2])
    rig.device.set_options(subprotocol="ocpp1.6")
    rig.settle(0)
