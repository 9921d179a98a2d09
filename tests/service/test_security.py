import contextlib
import shutil
import subprocess
import time

import pytest

from controller.time import iso
from hw.device_settings import BrokerSettings
from hw.devices import SetupError
from hw.links.mqtt import MqttLink
from hw.sim.broker import Mosquitto
from tests.support.brokers import SHIPPED_ACL, GuardedBroker
from tests.support.running import Observer, Running
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("needs_mosquitto")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed certificates, each its own authority."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not on the PATH")
    folder = tmp_path_factory.mktemp("keys")
    for name, host in (("broker", "IP:127.0.0.1"), ("car", "DNS:car"), ("other", "DNS:other")):
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
            f"-subj /CN={name} -addext subjectAltName={host} -keyout {name}.key -out {name}.pem "
            "-addext keyUsage=digitalSignature,keyCertSign"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


def tls_broker(keys, identity="broker"):
    return Mosquitto(
        f"allow_anonymous true\nrequire_certificate true\ncafile {keys}/car.pem\n"
        f"certfile {keys}/{identity}.pem\nkeyfile {keys}/{identity}.key"
    )


def tls_files(keys, trusts="broker", identity="car"):
    names = {
        "ca_file": f"{trusts}.pem",
        "cert_file": f"{identity}.pem",
        "key_file": f"{identity}.key",
    }
    return {key: keys / name for key, name in names.items()}


def as_toml(files):
    return "\n".join(f'{key} = "{path}"' for key, path in files.items())


def test_tls_with_a_client_certificate(tmp_path, device, keys):
    files = tls_files(keys)
    with (
        tls_broker(keys) as broker,
        contextlib.closing(Observer(broker.settings.model_copy(update=files))) as observer,
        Running(tmp_path, device, broker.port, mqtt=as_toml(files)),
    ):
        until(lambda: observer.availability == "online")
        assert observer.ask("driver", {"id": "1", "type": "charge_now"})["accepted"]


@pytest.mark.parametrize("trusts", ["broker", "other"], ids=["wrong authority", "wrong host"])
def test_a_wrong_certificate_is_refused_and_the_car_charges(tmp_path, device, keys, trusts):
    with (
        tls_broker(keys, identity="other") as broker,
        Running(tmp_path, device, broker.port, mqtt=as_toml(tls_files(keys, trusts))) as running,
    ):
        until(lambda: "CERTIFICATE_VERIFY_FAILED" in running.log)
        until(lambda: device.kw == 7.4)
        assert "connected to the broker" not in running.log


def test_a_missing_certificate_is_named(tmp_path):
    with pytest.raises(SetupError, match="ca_file"):
        MqttLink(BrokerSettings(host="127.0.0.1", ca_file=tmp_path / "none.pem"), [], print)


@pytest.fixture
def guarded(tmp_path):
    with GuardedBroker(tmp_path, SHIPPED_ACL, ("car", "driver", "operator")) as broker:
        yield broker


def test_the_example_acl_keeps_operator_and_driver_apart(tmp_path, device, guarded):
    def log_in(user):
        return contextlib.closing(Observer(guarded.login(user)))

    shutil.copy(tmp_path / "car", tmp_path / "mqtt_password")
    running = Running(tmp_path, device, guarded.port, mqtt='username = "car"')
    limit = {"type": "limit", "max_kw": 0, "end": iso(time.time() + 600)}
    with log_in("driver") as driver, log_in("operator") as operator, running:
        until(lambda: "refused the connection" in running.log)
        running.stop()
        running.start(CREDENTIALS_DIRECTORY=str(tmp_path))
        until(lambda: driver.availability == "online")

        operator.send("driver/command", {"id": "forged", "type": "charge_now"})
        driver.send("grid/command", limit | {"id": "forged"})
        assert operator.ask("grid", limit | {"id": "operator's"})["accepted"]
        assert driver.ask("driver", {"id": "driver's", "type": "charge_now"})["accepted"]
        until(lambda: len(driver.last("status").get("commands", [])) >= 2)
        held = [command["id"] for command in driver.last("status")["commands"]]
        assert held == ["operator's", "driver's"]
        assert {topic for topic, heard in operator.heard.items() if any(heard)} == {
            "chargetide/grid/ack"
        }
    assert "secret-of" not in running.log
