import pytest

from controller.habits.charge_curve import learn_charge_curve
from controller.habits.history import Charge


def charges(flows, set_kw=11, socs=range(30, 100), day=0):
    starts = (day * 86400 + 300 * soc for soc in socs)
    return [
        Charge(start, start + 300, soc + 0.5, set_kw, flows(soc + 0.5))
        for start, soc in zip(starts, socs, strict=True)
    ]


def test_until_it_is_learnt_the_setpoint_is_taken_to_flow():
    curve = learn_charge_curve(charges(lambda _: 3, socs=[50]))
    assert [curve.grid_kw(kw, 99) for kw in (11, 0, -4)] == [11, 0, -4]
    assert not curve.taper_known


def test_the_real_rate_and_the_taper_are_learnt():
    def flows(soc):
        return min(9.9, 9.9 - 0.5 * (soc - 85))

    curve = learn_charge_curve(charges(flows))
    assert curve.taper_known
    for soc in (20, 60, 84, 91, 97):
        assert curve.grid_kw(11, soc) == pytest.approx(flows(soc), abs=0.6)
    assert curve.grid_kw(2, 97) == pytest.approx(1.8)


def test_a_weak_on_board_charger_limits_only_the_high_levels():
    curve = learn_charge_curve(charges(lambda _: 7.2) + charges(lambda _: 4, set_kw=4, day=1))
    assert [curve.grid_kw(kw, 50) for kw in (4, 6, 11)] == [4, 6, 7.2]


def test_a_sleeping_car_and_one_cold_night_bend_nothing():
    usual = [charge for day in range(3) for charge in charges(lambda _: 11, day=day)]
    odd = charges(lambda _: 0, day=3) * 9 + charges(lambda _: 3, day=4)
    assert learn_charge_curve(usual + odd).grid_kw(11, 90) == 11


def test_a_new_charger_replaces_the_old_rate():
    old = [charge for day in range(20) for charge in charges(lambda _: 5, day=day)]
    new = [charge for day in range(100, 106) for charge in charges(lambda _: 11, day=day)]
    assert learn_charge_curve(old + new).grid_kw(11, 50) == 11
