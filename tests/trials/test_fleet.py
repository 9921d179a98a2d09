import pytest

from trials.fleet.__main__ import obey
from trials.harness.report import Report


@pytest.mark.usefixtures("needs_mosquitto")
def test_a_small_fleet_obeys_one_group_limit_and_does_not_come_back_at_once():
    report = Report()
    largest_rise_kw = obey(5, 600, "fleet", report)
    assert report.failures == {}
    assert report.figures["fleet: rebound peak, kW"] == 5 * 7.4
    assert largest_rise_kw < 3 * 7.4
