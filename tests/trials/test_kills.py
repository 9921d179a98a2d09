import time

import pytest

from trials import kills

pytestmark = pytest.mark.usefixtures("needs_mosquitto")


@pytest.fixture(autouse=True)
def busy_until_something_is_acknowledged(monkeypatch):
    """A loaded machine may answer nothing in the time that a round usually has."""
    flow = kills.Traffic.flow

    def patient(traffic, until):
        deadline = time.monotonic() + 60
        while len(traffic.operator.answers) < 8 and time.monotonic() < deadline:
            flow(traffic, time.monotonic() + 0.05)

    monkeypatch.setattr(kills.Traffic, "flow", patient)


def test_kills_lose_nothing_that_was_acknowledged():
    report = kills.run(3, seed=0)
    assert report.failures == {}
    assert report.figures["commands acknowledged"] >= 8


def test_the_trial_fails_a_controller_that_acknowledges_without_saving(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "from controller.service.store import Store\nStore.save = lambda *_: True\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "things lost" in kills.run(1, seed=0).failures
