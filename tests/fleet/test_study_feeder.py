import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.backtest.replay import Score
from controller.errors import InputError
from controller.fleet.study.grid.hosting import assess, feeder_cap_kw
from controller.fleet.study.grid.power_flow import power_flow
from controller.fleet.study.grid.simbench import read_feeder
from controller.fleet.study.strategies import GroupResult
from controller.fleet.study.summary import cars_taken
from tests.support.fleet_study import FEEDER, small_fleet, write_feeder


def feeder_in(folder, **changed):
    return read_feeder(str(write_feeder(folder, **changed)))


def test_a_power_flow_gives_what_is_worked_by_hand(tmp_path):
    state = power_flow(feeder_in(tmp_path), np.array([[40 + 0j], [5000]]))
    # 40 kW drop 0.8 % in the transformer's copper, 0.05 % in its leakage and 0.5 % in the line.
    assert state.lowest_pu[0] == pytest.approx(0.9863, abs=2e-4)
    assert state.transformer_loading[0] == pytest.approx(0.811, abs=2e-3)
    assert state.line_loading[0] == pytest.approx(40e3 / 400 / 3**0.5 / 0.9863 / 200, abs=1e-3)
    assert np.isnan(state.lowest_pu[1])
    assert state.is_within_limits(feeder_in(tmp_path)).tolist() == [True, False]


def test_the_cap_is_what_each_hour_has_to_spare_less_a_margin(tmp_path):
    evening = FEEDER["LoadProfile"] + "\n01.01.2016 18:30;3;0\n01.01.2016 18:45;1;0"
    cap_kw = feeder_cap_kw(feeder_in(tmp_path, LoadProfile=evening))
    assert (cap_kw[4 * 17], cap_kw[4 * 18], cap_kw[4 * 19]) == (35, 17, 35)  # 49.1 kW fit in all


def test_a_roof_takes_from_the_load(tmp_path):
    roof = "id;node;profile;pRES;qRES\nR;Bus 2;PV1;0.008;0"
    feeder = feeder_in(tmp_path, RES=roof, RESProfile="time;PV1\n01.01.2016 00:00;0.5")
    assert feeder.load_kva[0, 0].tolist() == [6]


def test_the_cars_that_fit_are_counted_and_the_limit_is_named(tmp_path):
    def steady(cars, kw, shortfalls=0):
        loads = np.full((cars, 192), kw, np.float32)
        scores = [Score(1.0, shortfalls, 0, 0, 0, 0)] * cars
        return GroupResult(scores, [2] * cars, 0, loads.sum(axis=0), loads)

    results = {
        "naive": {20: steady(20, 3)},
        "price": {20: steady(20, 7)},
        "equal_share": {10: steady(10, 3), 20: steady(20, 1.5, shortfalls=1)},
        "coordinated": {10: steady(10, 3), 20: steady(20, 1.5)},
    }
    found = assess(feeder_in(tmp_path), np.zeros(96), small_fleet(), results).capacities
    assert list(map(cars_taken, found.values())) == ["13", "5", "10 to 19", "20 or more"]
    assert found["price"].fails.limited_by == ["transformer"]
    assert found["equal_share"].fails.limited_by == ["shortfalls"]


@pytest.mark.parametrize(
    ("table", "old", "new", "words"),
    [
        ("Line", "cable", "rope", "type .rope. is not defined"),
        ("Line", "0.1", "-1", "length .-1. is not a positive number"),
        ("Switch", ";1\n", ";0\n", "not joined to the transformer"),
        ("Transformer", "T;MV;Bus 1;small;0", "", "one transformer, not 0"),
        ("Load", ";", ",", "with ; between them"),
        ("LoadProfile", "01.01.2016", "2016-01-01", "needs a time like"),
        ("LoadProfile", "H0-A_pload", "H0-B_pload", "no column .H0-A_pload"),
    ],
)
def test_a_bad_feeder_is_refused_with_the_cause(tmp_path, table, old, new, words):
    with pytest.raises(InputError, match=words):
        feeder_in(tmp_path, **{table: (FEEDER[table] + "\n").replace(old, new)})


@settings(max_examples=60)
@given(st.sampled_from(list(FEEDER)), st.integers(0, 150), st.integers(0, 4), st.text(";\n0.9-eM "))
def test_a_damaged_feeder_is_read_or_refused(tmp_path_factory, table, place, cut, put):
    text = FEEDER[table]
    place %= len(text)
    changed = {table: text[:place] + put + text[place + cut :]}
    try:
        feeder = feeder_in(tmp_path_factory.getbasetemp() / "feeder", **changed)
        assert len(power_flow(feeder, feeder.load_kva[0, :1]).lowest_pu) == 1
    except InputError as error:
        assert "feeder" in str(error)
