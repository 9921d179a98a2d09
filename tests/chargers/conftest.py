import contextlib

import pytest

from tests.support.devices import build_rig


@pytest.fixture
def rig_for():
    """Every test ends by showing that the device was never misused."""
    rigs, stack = [], contextlib.ExitStack()

    def build(backend, **settings):
        rigs.append(build_rig(stack, backend, **settings))
        return rigs[-1]

    with stack:
        yield build
    assert [misuse for rig in rigs if rig.device for misuse in rig.device.violations] == []


@pytest.fixture
def short_waits(monkeypatch):
    """For tests of a device that stays silent, which would otherwise wait out real seconds."""
    monkeypatch.setattr("hw.links.topics.ANSWER_S", 0.3)
    monkeypatch.setattr("hw.links.rapi.REPLY_TIMEOUT_S", 0.05)
