"""What goes wrong between the daemon and a real mosquitto."""

import contextlib
import json
import socket
import subprocess
import tracemalloc
from pathlib import Path

import pytest

from controller.service.mqtt import presence
from controller.setup.check import broker as broker_check
from hw.device_settings import BrokerSettings
from hw.links import mqtt
from hw.sim.broker import LOOPBACK, Mosquitto
from tests.support.brokers import (
    SHIPPED_ACL,
    GuardedBroker,
    NetworkPath,
    SteppedDaemon,
    config_for,
    run_for,
    run_until,
)
from tests.support.running import Observer
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("needs_mosquitto", "quick_probes")

MIB = 1 << 20
FIRST_RELEASE_ACL = "user car\ntopic readwrite chargetide/#\ntopic readwrite homeassistant/#\n"
LONG_ENOUGH_S = 1.2  # for the quick probes to find a denial or a duplicate


@pytest.fixture
def quick_probes(monkeypatch):
    for name, seconds in {"RETRY_S": 0.1, "PERIOD_S": 0.5, "ROLL_CALL_S": 0.3}.items():
        monkeypatch.setattr(presence, name, seconds)
    monkeypatch.setattr(broker_check, "ECHO_S", 0.5)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as opened:
        yield opened


@pytest.fixture
def mosquitto(stack):
    """It stops after all that a test connects to it."""
    return stack.enter_context(Mosquitto())


@pytest.fixture
def start(tmp_path, stack):
    def started(settings, name="state", **keys):
        return stack.enter_context(SteppedDaemon(config_for(tmp_path / name, settings, **keys)))

    return started


@pytest.fixture
def listen(stack):
    return lambda settings: stack.enter_context(contextlib.closing(Observer(settings)))


def retained(observer):
    """All that a new subscriber is given. What it then sends itself comes after that."""
    observer.send("end", "end")
    until(lambda: observer.heard["chargetide/end"])
    return {topic: heard[-1] for topic, heard in observer.heard.items() if heard != [b"end"]}


@pytest.mark.parametrize(
    ("acl", "prefix"),
    [
        (SHIPPED_ACL, "leaf"),
        ("user car\ntopic read chargetide/#\n", "chargetide"),
        ("user car\ntopic write chargetide/#\n", "chargetide"),
    ],
    ids=["another prefix", "read only", "write only"],
)
def test_a_denial_is_reported_by_the_daemon_and_by_check(tmp_path, stack, start, acl, prefix):
    login = stack.enter_context(GuardedBroker(tmp_path, acl)).login("car")
    daemon = start(login, prefix=prefix)
    alert = run_until(lambda: daemon.alerts.get("broker"), daemon)
    finding = broker_check.check_broker(config_for(tmp_path, login, prefix=prefix))
    assert finding.status == "failed"
    for text in (alert, finding.detail):
        assert "access list" in text and f"{prefix}/probe" in text and "user car" in text


def test_the_alert_ends_when_the_access_list_is_fixed(tmp_path, stack, start):
    broker = stack.enter_context(GuardedBroker(tmp_path, "user car\n"))
    daemon = start(broker.login("car"))
    run_until(lambda: "broker" in daemon.alerts, daemon)
    (tmp_path / "acl").write_text(SHIPPED_ACL)
    broker.reload()
    run_until(lambda: "broker" not in daemon.alerts, daemon)
    with contextlib.closing(Observer(broker.login("car"))) as observer:
        run_until(lambda: observer.availability == "online", daemon)
        run_until(lambda: observer.last("status") and observer.last("plan"), daemon)
        assert observer.heard["homeassistant/device/chargetide/config"]


@pytest.mark.parametrize("acl", [SHIPPED_ACL, FIRST_RELEASE_ACL], ids=["shipped", "first release"])
def test_a_right_access_list_raises_nothing(tmp_path, stack, start, acl):
    login = stack.enter_context(GuardedBroker(tmp_path, acl)).login("car")
    daemon = start(login, groups=["north"])
    assert broker_check.check_broker(config_for(tmp_path, login)).status == "ok"
    run_for(LONG_ENOUGH_S, daemon)
    assert not daemon.ever_raised & {"broker", "duplicate"}


def test_a_refused_subscription_is_named(tmp_path, stack, start):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("mosquitto's dynamic security plugin is not installed")
    denied = {"acltype": "subscribePattern", "topic": "chargetide/groups/#", "allow": False}
    access = ("publishClientSend", "publishClientReceive", "subscribe")
    rules = {
        "defaultACLAccess": dict.fromkeys(access, True),
        "roles": [{"rolename": "car", "acls": [denied]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "car"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    options = f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {tmp_path}/rules.json"
    settings = stack.enter_context(Mosquitto(options)).settings
    daemon = start(settings, groups=["north"])
    alert = run_until(lambda: daemon.alerts.get("broker"), daemon)
    finding = broker_check.check_broker(config_for(tmp_path, settings, groups=["north"]))
    for text in (alert, finding.detail):
        assert "chargetide/groups/north/grid/command" in text and "driver" not in text


def test_a_stalled_link_is_not_taken_for_a_denial(stack, start, listen, mosquitto):
    path = stack.enter_context(NetworkPath(mosquitto))
    daemon, observer = start(path.settings), listen(mosquitto.settings)
    run_until(lambda: observer.availability == "online", daemon)
    path.stalled = True
    run_for(LONG_ENOUGH_S, daemon)
    path.stalled = False
    assert "broker" not in daemon.ever_raised


def test_a_broker_that_keeps_hanging_up_gives_one_steady_alert(stack, start):
    broker = stack.enter_context(Mosquitto("allow_anonymous true\nmax_packet_size 2000"))
    daemon = start(broker.settings)  # its discovery message is larger
    run_until(lambda: "message size" in daemon.alerts.get("broker", ""), daemon)
    before = daemon.gateway.refreshes
    shown = set()
    run_until(
        lambda: shown.add(daemon.alerts["broker"]) or daemon.gateway.refreshes > before + 1, daemon
    )
    assert len(shown) == 1


def test_check_disturbs_nothing_beside_a_running_daemon(tmp_path, stack, start, listen, mosquitto):
    path = stack.enter_context(NetworkPath(mosquitto))
    observer, daemon = listen(mosquitto.settings), start(path.settings)
    run_until(lambda: observer.last("plan"), daemon)
    before = retained(listen(mosquitto.settings))
    assert broker_check.check_broker(config_for(tmp_path, mosquitto.settings)).status == "ok"
    assert retained(listen(mosquitto.settings)) == before
    run_for(LONG_ENOUGH_S, daemon)
    assert observer.heard["chargetide/availability"] == [b"online"]
    assert len(path.connections) == 1 and not daemon.ever_raised & {"broker", "duplicate"}


def test_the_will_of_a_dropped_connection_does_not_last(stack, start, listen, mosquitto):
    path = stack.enter_context(NetworkPath(mosquitto))
    observer, daemon = listen(mosquitto.settings), start(path.settings)
    run_until(lambda: observer.availability == "online", daemon)
    old = path.drop()
    run_until(lambda: observer.heard["chargetide/availability"].count(b"online") > 1, daemon)
    heard = len(observer.heard["chargetide/availability"])
    old.close()  # as when the broker's keep-alive runs out
    run_for(LONG_ENOUGH_S, daemon)
    assert b"offline" not in observer.heard["chargetide/availability"][heard:]
    assert observer.availability == "online" and "duplicate" not in daemon.ever_raised


def test_the_will_from_before_a_power_cut_does_not_last(tmp_path, stack, start, listen, mosquitto):
    observer = listen(mosquitto.settings)
    with NetworkPath(mosquitto) as path:
        with SteppedDaemon(config_for(tmp_path / "state", path.settings)) as before:
            run_until(lambda: observer.availability == "online", before)
            path.stalled = True
            run_for(0.4, before)  # a probe is under way when the power goes
            path.drop()
        after = start(mosquitto.settings)
        run_until(lambda: observer.heard["chargetide/availability"].count(b"online") > 1, after)
    run_until(lambda: b"offline" in observer.heard["chargetide/availability"], after)
    run_until(lambda: observer.availability == "online", after)
    assert "duplicate" not in after.ever_raised


def test_a_late_or_retained_probe_of_a_dead_daemon_is_no_duplicate(start, listen, mosquitto):
    observer = listen(mosquitto.settings)
    observer.send("probe", {"instance": "earlier", "hears": []}, retain=True)
    daemon = start(mosquitto.settings)
    run_until(lambda: observer.availability == "online", daemon)
    for payload in ({"instance": "earlier", "hears": ["other"]}, {"instance": []}, "[", "7"):
        observer.send("probe", payload)
    run_for(LONG_ENOUGH_S, daemon)
    assert not daemon.ever_raised & {"broker", "duplicate"}


@pytest.mark.parametrize("ending", ["stops", "loses power"])
def test_two_daemons_on_one_prefix_both_say_so(tmp_path, stack, start, listen, mosquitto, ending):
    observer = listen(mosquitto.settings)
    first, apart = start(mosquitto.settings), start(mosquitto.settings, "apart", prefix="leaf")
    run_until(lambda: observer.availability == "online", first, apart)
    path = stack.enter_context(NetworkPath(mosquitto))
    with contextlib.ExitStack() as other:
        second = other.enter_context(SteppedDaemon(config_for(tmp_path / "second", path.settings)))
        everyone = first, second, apart
        run_until(lambda: "duplicate" in first.alerts and "duplicate" in second.alerts, *everyone)
        run_until(lambda: "duplicate" in observer.last("status").get("alerts", ()), *everyone)
        run_for(LONG_ENOUGH_S, *everyone)
        assert "prefix chargetide" in first.alerts["duplicate"]
        assert observer.heard["chargetide/availability"] == [b"online", b"online"]
        if ending == "loses power":
            path.drop().close()
            path.stalled = True
    run_until(lambda: "duplicate" not in first.alerts, first)
    run_until(lambda: "duplicate" not in observer.last("status")["alerts"], first)
    assert observer.availability == "online"
    assert "duplicate" not in apart.ever_raised and "broker" not in first.ever_raised


def test_a_reconnection_shows_the_operator_nothing(stack, start, listen, mosquitto):
    observer = listen(mosquitto.settings)
    observer.send("grid/flexibility", "shared before the driver opted out", retain=True)
    heard = observer.heard["chargetide/grid/flexibility"]
    until(lambda: heard)
    path = stack.enter_context(NetworkPath(mosquitto))
    daemon = start(path.settings)
    run_until(lambda: heard[1:] == [b""], daemon)
    path.drop()
    run_until(lambda: observer.heard["chargetide/availability"].count(b"online") > 1, daemon)
    run_for(0.3, daemon)
    assert heard[1:] == [b""]


def publish_zeros(broker, folder, topic, size, *options):
    with (folder / "zeros").open("wb") as file:
        file.truncate(size)
    address = "-h", LOOPBACK, "-p", str(broker.port)
    command = ["mosquitto_pub", *address, "-q", "1", "-t", topic, "-f", file.name, *options]
    subprocess.run(command, check=True)


def test_a_huge_message_is_refused_without_being_held(tmp_path, stack, start, mosquitto):
    publish_zeros(mosquitto, tmp_path, "chargetide/prices", 64 * MIB, "-r")
    acks = []
    operator = mqtt.MqttLink(mosquitto.settings, ["chargetide/grid/ack"], acks.append)
    stack.enter_context(contextlib.closing(operator)).start()
    tracemalloc.start()
    stack.callback(tracemalloc.stop)
    daemon = start(mosquitto.settings)
    assert "1048576 bytes" in run_until(lambda: daemon.alerts.get("bad_prices"), daemon)
    publish_zeros(mosquitto, tmp_path, "chargetide/grid/command", 64 * MIB)
    operator.publish("chargetide/grid/command", '{"id": "next", "type": "cancel", "target": "x"}')
    run_until(lambda: len(acks) == 2, daemon)
    assert tracemalloc.get_traced_memory()[1] < 16 * MIB
    assert b"65536 bytes" in acks[0].payload and json.loads(acks[1].payload)["id"] == "next"
    assert daemon.gateway.refreshes == 1


def test_a_huge_message_may_take_longer_than_the_keep_alive(
    tmp_path, stack, mosquitto, monkeypatch
):
    monkeypatch.setattr(mqtt, "KEEPALIVE_S", 2)
    publish_zeros(mosquitto, tmp_path, "big", 30 * MIB, "-r")
    path, heard = stack.enter_context(NetworkPath(mosquitto, bytes_per_s=6 * MIB)), []
    link = mqtt.MqttLink(path.settings, ["big", "next"], lambda m: heard.append(m.topic))
    stack.enter_context(contextlib.closing(link)).start()
    until(lambda: link.connected)
    link.publish("next", "after it")
    until(lambda: "next" in heard or len(path.connections) > 1)
    assert (heard, len(path.connections)) == (["big", "next"], 1)


def test_a_host_name_that_cannot_be_encoded_is_reported(stack):
    link = mqtt.MqttLink(BrokerSettings(host="127.0..1"), [], print)
    stack.enter_context(contextlib.closing(link)).start()
    assert "cannot connect to 127.0..1" in until(lambda: link.problem, 5)


def test_a_broker_that_never_confirms_the_subscriptions_is_reported(stack, start, monkeypatch):
    monkeypatch.setattr(presence, "CONNECT_S", 0.3)
    server = stack.enter_context(socket.create_server((LOOPBACK, 0)))
    daemon = start(BrokerSettings(host=LOOPBACK, port=server.getsockname()[1]))
    stack.enter_context(server.accept()[0]).sendall(b"\x20\x02\x00\x00")  # CONNACK
    assert "does not answer" in run_until(lambda: daemon.alerts.get("broker"), daemon)
