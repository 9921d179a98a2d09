import numpy as np
import pytest

from controller.control.constraints import Constraints
from controller.control.plan import PlanRequest, make_plan
from controller.control.switch import Switch
from controller.habits.history import History, Session, Uptime
from controller.habits.learning import learn
from controller.habits.surplus import QuarterSeries
from hw.backends import charger_capabilities
from tests.support.planning import DAY, HOUR, MONDAY, config, prices

NOW = MONDAY + 20 * HOUR
BELL = np.maximum(np.sin(np.pi * (np.arange(96) - 24) / 48), 0)


def plan_for(
    peaks_kw, soc=60, load_kw=0.5, battery=(), house=(), model="outing", weather=None, leaves=17
):
    """A synthetic driver who is out until 19:00. Power costs 0.20 at night, else 0.30."""
    settings = config(
        dict(battery),
        driver={"model": model},
        charger={"current_steps": True},
        house=dict(house),
        tariff={"export_per_kwh": 0.04},
    )
    days = MONDAY + DAY * np.arange(-60, 1)
    sessions = [Session(day + 19 * HOUR, min(day + (24 + leaves) * HOUR, NOW), 6.0) for day in days]
    habits = learn(History([], sessions, [Uptime(days[0], NOW)]), NOW, settings)
    levels_kw = charger_capabilities(settings.charger, settings.battery.rating).levels_kw
    first = int(MONDAY // 900) - 14 * 96
    past = np.concatenate([peak * BELL - load_kw for peak in np.resize(peaks_kw, 15)])
    known = prices(lambda hour: 0.2 if 1 <= hour % 24 < 5 else 0.3, days=12, start=MONDAY - 7 * DAY)
    constraints = Constraints(settings, levels_kw, habits)
    if weather is not None:
        peaks = [*np.resize(peaks_kw, 15), *[weather] * 5]
        weather = QuarterSeries(first, np.concatenate([peak * BELL for peak in peaks]))
    metered = QuarterSeries(first, past)
    return make_plan(PlanRequest(constraints, known, soc, Switch(), NOW, NOW, 0, metered, weather))


def kwh(plan, reason, hours=24):
    spans = [s for s in plan.spans if s.reason == reason and s.start < NOW + hours * HOUR]
    return sum(span.kw * (span.end - span.start) / HOUR for span in spans)


@pytest.mark.parametrize("model", ["outing", "paper"])
def test_it_skips_a_cheap_night_for_tomorrows_sun(model):
    sunny, dark = plan_for([6], model=model), plan_for([0], model=model)
    assert kwh(sunny, "charging") == 0
    assert kwh(sunny, "surplus") > 10
    assert kwh(dark, "charging") > 5


def test_it_does_not_count_on_sun_that_comes_after_the_car_has_left():
    assert kwh(plan_for([6], soc=10, leaves=7), "charging", hours=11) > 6


def test_the_weather_forecast_decides_what_the_night_buys():
    dull, bright = (plan_for([1, 7], soc=45, weather=peak_kw) for peak_kw in (0, 7))
    assert kwh(dull, "charging") > kwh(bright, "charging") + 5


def test_sun_on_one_day_in_two_counts_as_half_a_sunny_day_and_not_as_a_hazy_one():
    supply = plan_for([0, 2.5]).policy.problem.supply
    noon = 16 * 4
    assert supply.step_kw[noon, 1] == pytest.approx(1.84 / 2)
    assert supply.step_per_kwh[noon, 1] == pytest.approx(0.04, abs=0.002)
    assert supply.step_per_kwh[noon, -1] == pytest.approx(0.3 - 0.26 * 1 / 7.36, abs=0.002)


def test_the_main_fuse_makes_it_start_earlier_and_never_exceeds_it():
    free, capped = (plan_for([0], 10, 2.0, house=house) for house in ({}, {"max_import_kw": 4}))
    assert max(span.kw for span in capped.spans) == 1.84
    hours = [sum(s.end - s.start for s in plan.spans if s.kw) / HOUR for plan in (free, capped)]
    assert hours[1] > 2 * hours[0]


def test_with_v2g_the_house_is_worth_the_import_price():
    plan = plan_for([0], soc=95, load_kw=2.0, battery={"discharge_kw": 7.4})
    assert kwh(plan, "supplying") < -5
    assert kwh(plan, "discharging") == 0
    assert min(span.kw for span in plan.spans) >= -2.07


def test_a_quote_counts_the_sun_at_the_export_price():
    costs = []
    for peak_kw in (0, 6):
        plan = plan_for([peak_kw])
        forecast = plan.policy.expect(60, plan.quarters)
        left = plan.policy.problem.terminal_per_kwh * 36
        costs.append(forecast.cost + left)
    assert 0 < costs[1] < costs[0] / 2
