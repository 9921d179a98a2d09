import numpy as np
import pytest

from controller.habits.surplus import DAYS, QuarterSeries, forecast_surplus

FIRST = 20_000 * 96
MIDNIGHT = (FIRST + DAYS * 96) * 900
NOON = 48
BELL = np.maximum(np.sin(np.pi * (np.arange(96) - 24) / 48), 0)


def days_of(peaks_kw, load_kw=0.0):
    return QuarterSeries(FIRST, np.concatenate([peak * BELL - load_kw for peak in peaks_kw]))


def test_each_past_day_is_a_scenario_for_every_coming_day():
    peaks = np.arange(DAYS) / 2
    forecast = forecast_surplus(days_of(peaks, 0.5), None, MIDNIGHT)
    for day in range(4):
        assert forecast.kw[:, 96 * day + NOON] == pytest.approx(peaks - 0.5)


def test_it_reads_nothing_from_the_present_quarter_hour_on():
    sunny, dull = (days_of([3] * DAYS + [peak]) for peak in (9, 0))
    dull.kw[: DAYS * 96 + NOON] = sunny.kw[: DAYS * 96 + NOON]
    first, second = (forecast_surplus(s, None, MIDNIGHT + NOON * 900 + 899) for s in (sunny, dull))
    assert (first.kw == second.kw).all()


def test_a_dull_morning_lowers_the_next_hours_but_not_tomorrow():
    forecast = forecast_surplus(days_of([4] * DAYS + [1], 0.5), None, MIDNIGHT + 44 * 900)
    assert forecast.kw[:, 1].mean() < 1.5
    assert np.median(forecast.kw[:, 96 + 4]) == pytest.approx(3.5, abs=0.01)


def test_a_bright_afternoon_puts_no_sun_in_the_night():
    forecast = forecast_surplus(days_of([1] * DAYS + [8], 0.5), None, MIDNIGHT + 62 * 900)
    assert forecast.kw[:, 0].mean() > 2
    assert forecast.kw[:, 16:48].max() < 0


def test_a_meter_that_is_heard_only_at_weekends_still_gives_their_sun():
    metered = days_of([4 if day % 7 > 4 else np.nan for day in range(DAYS)], 0.5)
    assert forecast_surplus(metered, None, MIDNIGHT).kw[:, NOON] == pytest.approx(3.5)


def test_with_no_history_it_expects_no_sun_unless_the_weather_says_so():
    nothing = QuarterSeries(0, np.zeros(0))
    assert forecast_surplus(nothing, None, MIDNIGHT).kw.max() < 0
    noons = forecast_surplus(nothing, days_of([np.nan] * DAYS + [6]), MIDNIGHT).kw[:, NOON]
    assert 2 < noons.min() < 4 < noons.mean() < 5.5


def test_it_learns_how_much_of_the_weather_forecast_the_meter_sees_and_how_wrong_it_is():
    draws = np.random.default_rng(1)
    forecast_kw = draws.uniform(1, 8, DAYS)
    metered = days_of(0.5 * forecast_kw + draws.normal(0, 0.3, DAYS), 0.5)
    kw = forecast_surplus(metered, days_of([*forecast_kw, 8, 1]), MIDNIGHT).kw
    assert kw[:, NOON].mean() == pytest.approx(3.5, abs=0.25)
    assert kw[:, 96 + NOON].mean() == pytest.approx(0, abs=0.25)
    assert 0.1 < kw[:, NOON].std() < 0.5
    assert kw[:, 2 * 96 + NOON] == pytest.approx(metered.kw[NOON::96])  # beyond the forecast
