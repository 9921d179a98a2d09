import contextlib

import pytest

from tests.support.running import COLD_START_S, DEAR_NOW, Observer, Running, prices_now
from tests.support.waiting import until


@pytest.fixture
def observer(broker):
    with contextlib.closing(Observer(broker.settings)) as listening:
        yield listening


@pytest.fixture
def waiting_car(tmp_path, device, broker, observer):
    """A real process that has a plan, and is waiting for cheaper power."""
    observer.send("prices", prices_now(*DEAR_NOW), retain=True)
    mqtt = 'groups = ["north"]\nshare_flexibility = true'
    with Running(tmp_path, device, broker.port, mqtt=mqtt) as running:
        until(lambda: observer.last("status").get("reason_code") == "waiting", COLD_START_S)
        until(lambda: device.kw == 0)
        yield running
