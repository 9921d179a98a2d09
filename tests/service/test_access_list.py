"""docs/mosquitto.acl on a real mosquitto: who can send what to whom."""

import contextlib
import shutil

import pytest

from controller.config import Config
from controller.config.sections import Mqtt
from controller.service.mqtt.discovery import discovery
from hw.links.mqtt import MqttLink
from tests.support.brokers import SHIPPED_ACL, GuardedBroker
from tests.support.waiting import until

USERS = ("car", "leaf", "zoe", "driver", "operator")
CARS = {"car": "chargetide", "leaf": "leaf", "zoe": "zoe"}
# The test's own additions: a user who may do anything, and a topic to mark the end of a round.
ACL = SHIPPED_ACL + "\npattern readwrite end/%u\nuser root\ntopic readwrite #\n"


def rights():
    """For each topic, who may write and who may read."""
    for car, prefix in CARS.items():
        for name in ("status", "plan", "availability", "driver/ack"):
            yield f"{prefix}/{name}", {car}, {car, "driver"}
        for name in ("grid/ack", "grid/flexibility", "grid/bid", "grid/report"):
            yield f"{prefix}/{name}", {car}, {car, "operator"}
        yield f"{prefix}/probe", {car}, {car}
        yield f"{prefix}/prices", {car, "driver", "operator"}, {car}
        yield f"{prefix}/house", {"driver"}, {car}
        yield f"{prefix}/driver/command", {"driver"}, {car}
        yield f"{prefix}/grid/command", {"operator"}, {car}
        yield discovery(Mqtt(prefix=prefix), Config())[0], {car, "driver"}, {car, "driver"}
        for name in ("wallbox/frc/set", "wallbox/claim/set", "ovms/metric/v/p/latitude"):
            if car != "car":
                yield f"{prefix}/{name}", {car}, {car}
    for name in ("prices", "grid/command"):
        yield f"chargetide/groups/north/{name}", {"operator"}, set(USERS)
    yield "homeassistant/status", {"driver"}, set(USERS)
    yield "homeassistant/device/other/config", {"driver"}, {"driver"}
    for topic in (
        *("go-eCharger/123456/car", "go-eCharger/123456/frc/set", "/go-eCharger/123456/amp/set"),
        *("openevse-1a2b/vehicle", "openevse-1a2b/claim/set", "openevse-1a2b/status"),
        *("ovms/user/CAR1/metric/v/p/latitude", "ovms/user/CAR1/client/chargetide-1/command/0"),
    ):
        yield topic, {"car"}, {"car", "driver"} if topic.endswith("/status") else {"car"}


@pytest.fixture(scope="module")
def allowed(tmp_path_factory):
    """Every user sends on every topic. Returns each (sender, topic, receiver) that got through."""
    if not shutil.which("mosquitto"):
        pytest.skip("mosquitto is not on the PATH")
    passed, links = set(), {}
    with contextlib.ExitStack() as stack:
        users = (*USERS, "root")
        broker = stack.enter_context(GuardedBroker(tmp_path_factory.mktemp("acl"), ACL, users))
        for user in users:
            link = links[user] = MqttLink(
                broker.login(user),
                ["#"],
                lambda m, user=user: passed.add((m.payload.decode(), m.topic, user)),
            )
            stack.enter_context(contextlib.closing(link)).start()
        until(lambda: all(link.connected for link in links.values()))
        for topics in ([topic for topic, _, _ in rights()], []):
            for user, link in links.items():
                for topic in topics:
                    link.publish(topic, user)
                mark = f"after {len(topics)}"
                link.publish(f"end/{user}", mark)
                until(lambda mark=mark, user=user: (mark, f"end/{user}", user) in passed)
    return passed


def test_each_user_may_write_only_what_it_needs(allowed):
    found = {t: {user for user in USERS if (user, t, "root") in allowed} for t, _, _ in rights()}
    assert found == {topic: writers for topic, writers, _ in rights()}


def test_each_user_may_read_only_what_it_needs(allowed):
    found = {t: {user for user in USERS if ("root", t, user) in allowed} for t, _, _ in rights()}
    assert found == {topic: readers for topic, _, readers in rights()}
