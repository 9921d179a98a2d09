import pytest

from tests.support.house import MeteredHouse, day_prices, store_sunny_weeks
from tests.support.rig import local, make_config


@pytest.fixture
def roof(rig, tmp_path):
    """Makes a car beside a house, on a Saturday in June. `past_kw` are its past days' surpluses."""

    def make(soc=70, time="11:00", past_kw=(), sun=0.0, load=0.4, **sections):
        start = local(f"2026-06-06 {time}")
        if past_kw:
            store_sunny_weeks(make_config(state_dir=tmp_path / "state"), start, past_kw)
        usual = {
            "charger": {"current_steps": True},
            "house": {},
            "tariff": {"export_per_kwh": 0.05, "wear_per_kwh": 0.02},
        }
        car = rig(soc=soc, start=start, stationary=True, **usual | sections)
        car.prices(day_prices(start))
        return car, MeteredHouse(car, sun=sun, load=load).run(10)

    return make
