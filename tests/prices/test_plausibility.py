import pytest

from controller.prices.reading import PriceFormat, read_prices
from controller.prices.scale_check import scale_warning
from controller.prices.series import PriceSeries
from tests.support.prices import ZONE, slots

NOTHING = PriceSeries.of([])


def day(price, hours=24):
    return PriceSeries.of(slots("2026-01-13T00:00Z", 60, *[price] * hours))


@pytest.mark.parametrize(
    ("new", "known", "currency", "fault"),
    [
        (day(85), NOTHING, "EUR", "too high"),
        (day(0.000085), NOTHING, "EUR", "too low"),
        (day(0.002), day(2), "EUR", "too low"),
        (day(3000), day(3), "THB", "too high"),
    ],
)
def test_a_feed_that_is_1000_times_off_is_flagged(new, known, currency, fault):
    assert f"1000 times {fault}" in scale_warning(new, known, currency)


@pytest.mark.parametrize(
    ("new", "known", "currency"),
    [
        (day(40), NOTHING, "HUF"),
        (day(0), day(0.1), "EUR"),
        (day(0.0001, hours=2), day(0.1), "EUR"),
        (day(0.085), day(85), "EUR"),
        (NOTHING, day(0.1), "EUR"),
    ],
    ids=["a small currency", "free", "a few cheap hours", "a corrected feed", "empty"],
)
def test_ordinary_prices_are_not_flagged(new, known, currency):
    assert scale_warning(new, known, currency) is None


def test_no_real_day_is_flagged_and_nearly_every_one_is_when_scaled(real_data):
    history = read_prices(real_data / "prices/dk1_2021_2025-09.csv", PriceFormat("EUR", ZONE))
    starts = history.start[24 * 14 :: 24]
    flagged = dict.fromkeys([1, 1000, 0.001], 0)
    for start in starts:
        new, known = (
            history.between(start, start + 86400),
            history.between(start - 14 * 86400, start),
        )
        for factor in flagged:
            scaled = PriceSeries(new.start, new.end, new.per_kwh * factor)
            flagged[factor] += bool(scale_warning(scaled, known, "EUR"))
    assert flagged[1] == 0
    assert min(flagged[1000], flagged[0.001]) > 0.9 * len(starts)
