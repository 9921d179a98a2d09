from datetime import datetime

import numpy as np
import pytest

from controller.backtest import progress
from controller.backtest.case import prepare
from controller.backtest.policies import optimal
from controller.backtest.runner import run_backtest
from controller.backtest.variants import Variant
from tests.support.replaying import ZONE, at, commutes, hourly, plug_household, wavy_prices

VARIANTS = [
    Variant("optimal", v2g=False, caution="thrifty"),
    Variant("optimal", v2g=True, caution="careful"),
    Variant("optimal", v2g=False, penalty_per_hour=10),
    Variant("naive", v2g=False),
]


@pytest.fixture
def case():
    since = datetime.fromtimestamp(at(24), ZONE)
    return prepare(plug_household(commutes(3)), hourly(wavy_prices(8)), "day-ahead", since)


@pytest.mark.parametrize("jobs", [1, 2])
def test_variants_that_share_work_come_out_as_each_does_alone(case, jobs):
    together = run_backtest([case], VARIANTS, jobs)
    assert list(together.runs) == VARIANTS
    for variant, (run,) in together.runs.items():
        (alone,) = run_backtest([case], [variant], 1).runs[variant]
        assert len(run.outcome.flows)
        np.testing.assert_array_equal(run.outcome.flows, alone.outcome.flows)


def test_a_sweep_forecasts_each_hour_once(case, monkeypatch):
    times, forecast = [], optimal.price_forecast
    monkeypatch.setattr(
        optimal, "price_forecast", lambda *given: times.append(given[1]) or forecast(*given)
    )
    run_backtest([case], VARIANTS, 1)
    assert 10 < len(times) == len(set(times))


def test_a_long_run_says_now_and_then_how_long_is_left(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    with progress.show_progress("Replaying") as report:
        for now, share in [(5, 0.1), (11, 0), (30, 0.25), (35, 0.3), (60, 0.75)]:  # noqa: B007
            report(share)
    assert capsys.readouterr().err.splitlines() == [
        "Replaying: 25%, about 0:01:30 left",
        "Replaying: 75%, about 0:00:20 left",
    ]
