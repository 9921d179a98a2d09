from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from controller.prices.tariff import Tariff
from hw.settings import explain
from tests.support.prices import ZONE, at


def apply(tariff, start, market, minutes=60, zone=ZONE):
    edges = at(start) + np.arange(len(market) + 1) * minutes * 60.0
    paid, earned = Tariff(**tariff).apply(edges, np.array(market, float), zone)
    return pytest.approx(paid.tolist(), nan_ok=True), pytest.approx(earned.tolist(), nan_ok=True)


def test_the_default_adds_nothing():
    assert apply({}, "2026-01-13T00:00Z", [0.1, 0, -0.2]) == ([0.1, 0, -0.2], [0.1, 0, -0.2])
    assert Tariff().needs_feed


def test_fees_and_vat_fall_on_import_and_wear_on_export():
    tariff = {
        "fee_per_kwh": 0.1,
        "vat_percent": 25,
        "export_fee_per_kwh": 0.01,
        "wear_per_kwh": 0.03,
    }
    assert apply(tariff, "2026-01-13T00:00Z", [0.1, -0.3]) == ([0.25, -0.25], [0.06, -0.34])


def test_export_may_have_its_own_price_and_its_own_peak():
    tariff = {"export_per_kwh": 0.05, "band": [{"hours": "16-19", "export_per_kwh": 0.3}]}
    assert apply(tariff, "2026-01-13T15:00+01:00", [1, 2]) == ([1, 2], [0.05, 0.3])


@pytest.mark.parametrize(
    ("midnight", "hours_before"), [("2025-10-26T00:00+02:00", 7), ("2026-03-29T00:00+01:00", 5)]
)
def test_a_band_starts_at_its_wall_time_on_the_day_the_clocks_change(midnight, hours_before):
    tariff = {"band": [{"hours": "06:00-22:00", "extra_per_kwh": 1}]}
    paid, _ = apply(tariff, midnight, [0] * (hours_before + 17))
    assert paid == [0] * hours_before + [1] * 16 + [0]


def test_a_fixed_day_and_night_tariff_needs_no_feed():
    tariff = {"price_per_kwh": 0.3, "band": [{"hours": "23:30-01:00", "price_per_kwh": 0.1}]}
    assert not Tariff(**tariff).needs_feed
    assert apply(tariff, "2026-01-13T22:00+01:00", [np.nan] * 4) == ([0.3, 0.2, 0.1, 0.3], [0] * 4)


def test_fixed_bands_need_a_feed_only_if_they_leave_hours_open():
    night, day = {"hours": "22-6", "price_per_kwh": 0.1}, {"hours": "6-22", "price_per_kwh": 0.3}
    assert Tariff(band=[night]).needs_feed
    assert not Tariff(band=[night, day]).needs_feed


def test_extras_add_up_and_the_later_price_wins():
    bands = [{"price_per_kwh": 1, "extra_per_kwh": 0.1}, {"price_per_kwh": 2, "extra_per_kwh": 0.2}]
    assert apply({"band": bands}, "2026-01-13T00:00Z", [9])[0] == [2.3]


@pytest.mark.parametrize(
    ("zone", "offset"), [("Europe/Oslo", "+01:00"), ("Asia/Kolkata", "+05:30")]
)
def test_quarters_can_be_billed_on_the_mean_of_their_local_hour(zone, offset):
    market = [1, 2, 3, 6, 1, np.nan, 2, 3]
    paid, _ = apply({"hourly_mean": True}, f"2026-01-13T00:00{offset}", market, 15, ZoneInfo(zone))
    assert paid == [3, 3, 3, 3, 2, np.nan, 2, 2]


def test_the_two_hours_from_two_are_billed_apart():
    assert apply({"hourly_mean": True}, "2025-10-26T00:00Z", [1, 3, 5, 7], 30)[0] == [2, 2, 6, 6]


@given(st.integers(0, 365 * 24), st.lists(st.integers(1, 600), min_size=1, max_size=8))
def test_bands_agree_with_looking_up_each_minute(hour, lengths):
    band = {"hours": ["06:10-09:00", "22-01"], "days": "fri-mon, wed", "months": "oct-mar"}
    tariff = Tariff(band=[{**band, "extra_per_kwh": 1}])

    def applies(minute):
        local = datetime.fromtimestamp(minute * 60, ZONE)
        clock = f"{local:%H:%M}"
        in_hours = "06:10" <= clock < "09:00" or not "01:00" <= clock < "22:00"
        return in_hours and local.weekday() not in (1, 3) and not 4 <= local.month <= 9

    minutes = int(at("2026-01-01T00:00Z")) // 60 + hour * 60 + np.cumsum([0, *lengths])
    paid, _ = tariff.apply(minutes * 60.0, np.zeros(len(lengths)), ZONE)
    assert paid == pytest.approx([np.mean([*map(applies, range(*m))]) for m in pairwise(minutes)])


@pytest.mark.parametrize(
    ("tariff", "cause"),
    [
        ({"vat_percent": 0.25}, "write 25 for 25%"),
        ({"band": [{"hours": "17-21"}]}, "a band needs"),
        ({"band": [{"hours": "17:00", "extra_per_kwh": 1}]}, 'like "22:00-06:00"'),
        ({"band": [{"hours": "17-25", "extra_per_kwh": 1}]}, "'17-25' is not a span"),
        ({"band": [{"days": [1], "extra_per_kwh": 1}]}, 'like "mon-fri"'),
        ({"band": [{"months": "ju", "extra_per_kwh": 1}]}, 'like "oct-mar"'),
        ({"band": [{"hour": "1-2", "extra_per_kwh": 1}]}, "did you mean band.hours"),
    ],
)
def test_a_wrong_setting_is_explained(tariff, cause):
    with pytest.raises(ValidationError) as caught:
        Tariff(**tariff)
    assert cause in explain(caught.value, Tariff)
