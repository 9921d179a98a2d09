from datetime import datetime

import numpy as np
import pytest

from controller.prices.forecast import RECENT_S, price_forecast
from controller.prices.series import PriceSeries
from controller.prices.tariff import Tariff
from tests.support.planning import DAY, EVENING, HOUR, MONDAY, ZONE, cheap_night, prices

PLAIN = Tariff()


def price_at(outlook, hour):
    return outlook.import_per_kwh[outlook.edges.searchsorted(MONDAY + hour * HOUR, "right") - 1]


def test_the_unknown_tail_is_estimated_and_marked():
    outlook = price_forecast(prices(cheap_night, days=1), EVENING + 100, PLAIN, ZONE)
    assert outlook.edges[0] == EVENING
    assert outlook.edges[-1] > EVENING + 49 * HOUR
    assert outlook.estimated.tolist() == (outlook.edges[:-1] >= MONDAY + DAY).tolist()
    assert [price_at(outlook, hour) for hour in (19, 27, 44)] == pytest.approx([0.3, 0.05, 0.3])


def test_one_slot_is_enough_and_none_is_not():
    one = PriceSeries.of([(EVENING, EVENING + 900, 0.2)])
    assert price_forecast(one, EVENING, PLAIN, ZONE).import_per_kwh == pytest.approx(0.2)
    assert price_forecast(one, EVENING + RECENT_S + DAY, PLAIN, ZONE) is None
    assert price_forecast(PriceSeries.of([]), EVENING, PLAIN, ZONE) is None


def test_days_offline_keep_the_shape_of_the_day():
    outlook = price_forecast(prices(cheap_night), EVENING + 10 * DAY, PLAIN, ZONE)
    assert outlook.estimated.all()
    assert price_at(outlook, 11 * 24 + 3) == pytest.approx(0.05)


def test_weekends_have_their_own_shape():
    known = prices(lambda hour: 0.1 if hour // 24 % 7 > 4 else 0.3, days=25)
    outlook = price_forecast(known, EVENING + 24 * DAY, PLAIN, ZONE)
    assert price_at(outlook, 25 * 24 + 12) > 0.27
    assert price_at(outlook, 26 * 24 + 12) < 0.17


def test_the_last_known_level_carries_over_and_fades():
    known = prices(lambda hour: 0.2 if hour < 20.5 * 24 else 0.05, days=21)
    outlook = price_forecast(known, EVENING + 20 * DAY, PLAIN, ZONE)
    assert price_at(outlook, 21 * 24 + 1) < 0.13
    assert price_at(outlook, 24 * 24 + 1) > 0.17


def test_the_estimate_keeps_wall_time_across_a_clock_change():
    friday = datetime(2026, 3, 27, tzinfo=ZONE).timestamp()
    outlook = price_forecast(prices(cheap_night, start=friday), friday + DAY, PLAIN, ZONE)
    cheap = outlook.edges[:-1][outlook.import_per_kwh < 0.1]
    assert {datetime.fromtimestamp(start, ZONE).hour for start in cheap} == {1, 2, 3, 4, 5}


def test_odd_slots_and_offsets_get_edges_of_their_own():
    known = PriceSeries.of([(EVENING, EVENING + 600, 0.1), (EVENING + 600, EVENING + HOUR, 0.4)])
    outlook = price_forecast(known, EVENING, PLAIN, ZONE).offset(EVENING + 300, EVENING + 900, -0.2)
    assert (outlook.edges[:5] - EVENING).tolist() == [0, 300, 600, 900, 1800]
    assert outlook.import_per_kwh[:4] == pytest.approx([0.1, -0.1, 0.2, 0.4])
    assert outlook.export_per_kwh[:4] == pytest.approx([0.1, -0.1, 0.2, 0.4])


def test_a_fixed_tariff_needs_no_feed_and_nothing_is_estimated():
    outlook = price_forecast(PriceSeries.of([]), EVENING, Tariff(price_per_kwh=0.3), ZONE)
    assert outlook.import_per_kwh == pytest.approx(0.3)
    assert np.isfinite(outlook.export_per_kwh).all()
    assert not outlook.estimated.any()


def test_the_hourly_mean_counts_the_quarters_that_have_passed():
    known = prices(lambda hour: hour % 1, slot_s=900)
    outlook = price_forecast(known, EVENING + 2800, Tariff(hourly_mean=True), ZONE)
    assert outlook.import_per_kwh[0] == pytest.approx(0.375)


@pytest.mark.parametrize("slot_s", [900, HOUR])
@pytest.mark.parametrize("now", [MONDAY - DAY, EVENING + 1000, MONDAY + 30 * DAY + 2000])
@pytest.mark.parametrize("days", [3, 31, 40])
def test_the_short_cut_for_even_slots_changes_nothing(slot_s, now, days, monkeypatch):
    known = prices(lambda hour: 0.2 + np.sin(hour * hour), days, slot_s)
    assert known.even_slot_s() == slot_s
    quick = price_forecast(known, now, PLAIN, ZONE)
    monkeypatch.setattr(PriceSeries, "even_slot_s", lambda self: None)
    for name, value in vars(price_forecast(known, now, PLAIN, ZONE)).items():
        np.testing.assert_allclose(getattr(quick, name), value, rtol=1e-12)


def test_slots_with_a_gap_or_of_two_lengths_are_not_even():
    assert PriceSeries.of([(0, 900, 1), (1800, 2700, 1)]).even_slot_s() is None
    assert PriceSeries.of([(0, 900, 1), (900, 4500, 1)]).even_slot_s() is None
