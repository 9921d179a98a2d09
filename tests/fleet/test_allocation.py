import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config.sections import HouseSection
from controller.control.bid import Bid, Block, make_bid
from controller.control.car.state import Car
from controller.control.commands.active import ActiveCommand, ActiveCommands
from controller.control.constraints import Constraints
from controller.control.switch import Switch
from controller.fleet.allocation import add_shares, book, equal_shares
from controller.habits.history import History
from controller.habits.learning import learn
from controller.planning.planner import solve
from controller.prices.forecast import price_forecast
from tests.support.planning import EVENING, HOUR, ZONE, cheap_night, config, prices

# From 18:00: the cheapest hour is 02:00, then 01:00, 03:00 and 00:00.
NIGHT = (0.3,) * 6 + (0.13, 0.11, 0.10, 0.12) + (0.3,) * 14
HOME = (1.0,) * 24
# 7.7 kWh take an hour at 8 kW, as a schedule leaves out a minute at each end.


def cap(kw, quarters=96):
    return np.full(quarters, float(kw))


def planned(worth=0.2, kwh=7.7, least_kw=8, home=HOME, hour=8):
    block = Block(EVENING + hour * HOUR, kwh, "plan", worth)
    return Bid(EVENING, True, least_kw, 8, (block,), NIGHT, home)


def urgent(need, kwh=7.7, least_kw=8, hour=0, due=None):
    return Bid(EVENING, True, least_kw, 8, (Block(EVENING + hour * HOUR, kwh, need, due=due),))


def allocate(bids, cap_kw, start):
    least_kw, top_kw = np.array([(bid.least_kw, bid.top_kw) for bid in bids]).reshape(-1, 2).T
    shares = equal_shares(least_kw, top_kw, cap_kw, start)
    return add_shares(book(bids, cap_kw, start), shares, cap_kw, start)


def hours_of(row):
    return sorted({int(quarter) // 4 for quarter in np.flatnonzero(row)})


def bid_of(soc, *commands, priced=True, car=None, house=None, **battery):
    settings = config({"capacity_kwh": 40} | battery).model_copy(update={"house": house})
    constraints = Constraints(settings, (0.0, 1.4, 7.4), learn(History(), EVENING, settings))
    constraints = constraints.following(ActiveCommands(commands), EVENING)
    if priced and soc is not None:
        forecast = price_forecast(prices(cheap_night), EVENING, settings.tariff, ZONE)
        policy = solve(constraints.situation(EVENING, soc, forecast, Switch(), EVENING))
        constraints = replace(constraints, policy=policy)
    return make_bid(constraints, car or Car(soc, True), Switch(), EVENING)


def test_a_bid_asks_for_the_cheap_night_and_is_small():
    bid = bid_of(60)
    assert (bid.least_kw, bid.top_kw) == (1.4, 7.4)
    assert sum(block.kwh for block in bid.blocks) == pytest.approx(16 / 0.9, abs=0.1)
    assert all(EVENING + 7 * HOUR <= block.start < EVENING + 12 * HOUR for block in bid.blocks)
    assert bid.per_kwh[6:8] == (0.3, 0.05)
    assert bid.home_chance[0] > 0.8 > 0.3 > bid.home_chance[-1]
    assert len(json.dumps(asdict(bid_of(0)), separators=(",", ":"))) < 1000


def test_a_bid_asks_for_no_more_power_than_the_main_fuse_leaves():
    bid = bid_of(60, house=HouseSection(max_import_kw=5))
    assert (bid.least_kw, bid.top_kw, bid.rated_kw) == (1.4, 1.4, 7.4)
    assert bid_of(60, house=HouseSection(max_import_kw=17)).rated_kw is None


def test_a_kwh_is_worth_more_to_an_emptier_battery():
    assert bid_of(20).blocks[0].worth_per_kwh > 2 * bid_of(85).blocks[0].worth_per_kwh > 0


def test_a_bid_names_what_is_urgent():
    low = bid_of(10, reserve_soc=20)
    assert low.below_reserve
    assert low.blocks[0].kwh == pytest.approx(4 / 0.9, abs=0.2)
    assert bid_of(50, ActiveCommand("driver", "a", "charge_now")).blocks[0].need == "now"
    ready_by = ActiveCommand("driver", "a", "ready_by", soc=90, due=EVENING + 4 * HOUR)
    assert bid_of(60, ready_by).blocks[0].due == EVENING + 4 * HOUR
    assert bid_of(50, priced=False).blocks[0].need == bid_of(None).blocks[0].need == "unplanned"


def test_a_car_that_is_full_or_out_asks_for_nothing():
    assert bid_of(100).blocks == ()
    out = bid_of(10, car=Car(10, False), reserve_soc=20)
    assert (out.plugged, out.blocks) == (False, ())


def test_with_room_every_car_gets_the_time_that_it_chose():
    assert [hours_of(row) for row in book([planned()] * 3, cap(24), EVENING)] == [[8]] * 3


def test_the_car_that_needs_it_most_gets_the_cheapest_hour_and_the_others_the_next_best():
    bids = [planned(0.2), planned(0.9), planned(0.15), planned(0.105)]
    assert [hours_of(row) for row in book(bids, cap(8), EVENING)] == [[7], [8], [9], []]


def test_a_car_that_leaves_early_is_moved_earlier_and_not_later():
    early = planned(0.2, home=(1.0,) * 8 + (0.1,) * 16)
    assert hours_of(book([planned(0.9), planned(0.8), early], cap(8), EVENING)[2]) == [6]


@pytest.mark.parametrize("pairs", [1, 101])
@pytest.mark.parametrize("currency", [1, 1e4])
def test_a_car_that_can_wait_gives_way_to_one_that_cannot_though_it_bids_more(pairs, currency):
    two_hours = tuple(currency * price for price in (0.3,) * 8 + (0.1, 0.11) + (0.3,) * 14)
    stays = replace(planned(0.9 * currency), per_kwh=two_hours)
    leaves = replace(planned(0.2 * currency, home=(1.0,) * 9 + (0.0,) * 15), per_kwh=two_hours)
    booked = book([stays] * pairs + [leaves] * pairs, cap(8 * pairs), EVENING)
    assert (hours_of(booked[0]), hours_of(booked[-1])) == ([9], [8])


def test_a_block_that_must_move_does_not_take_the_time_of_the_same_cars_next():
    first, later = Block(EVENING + 7 * HOUR, 7.7, "plan", 0.5), planned(0.12, hour=20).blocks[0]
    per_kwh = (*NIGHT[:20], 0.0, *NIGHT[21:])
    both = replace(planned(), blocks=(first, later), per_kwh=per_kwh)
    assert hours_of(
        book([planned(0.9, hour=7, home=(1.0,) * 8 + (0.0,) * 16), both], cap(8), EVENING)[1]
    ) == [8, 20]


def test_a_car_that_declined_the_cheap_night_for_fear_of_leaving_is_not_moved_into_it():
    anxious = planned(0.9, hour=0, home=(1.0,) + (0.8,) * 23)
    calm = planned(0.35, hour=0, home=(1.0,) + (0.0,) * 23)
    assert max(hours_of(book([anxious, calm], cap(8), EVENING)[0])) <= 1


def test_the_reserve_comes_first_and_no_car_below_it_waits_for_another():
    bids = [urgent("now"), urgent("reserve", least_kw=2), urgent("reserve", least_kw=2)]
    assert allocate(bids, cap(9), EVENING)[:, 0].tolist() == [0, 7, 2]


def test_targets_are_all_met_in_time_by_beginning_earlier():
    bids = [urgent("target", hour=8, due=EVENING + 9 * HOUR)] * 3
    assert [hours_of(row) for row in book(bids, cap(8), EVENING)] == [[8], [7], [6]]


def test_a_car_keeps_what_it_holds_when_another_time_is_barely_better():
    flat = replace(planned(), per_kwh=(0.3,) * 6 + (0.1,) * 4 + (0.3,) * 14)
    bids = [replace(flat, blocks=(replace(flat.blocks[0], worth_per_kwh=0.9),)), flat]
    held = np.zeros((2, 96))
    held[1, 36:40] = 8
    assert hours_of(book(bids, cap(8), EVENING)[1]) != [9]
    assert hours_of(book(bids, cap(8), EVENING, held)[1]) == [9]


def test_a_car_that_is_out_keeps_a_share_of_what_is_spare():
    limits = allocate([planned(), Bid(EVENING, False, 1.4, 8)], cap(8), EVENING)
    assert limits[1, 32:36].tolist() == [0] * 4
    assert limits[1].sum() > 0


def test_equal_shares_pass_on_what_a_small_charger_cannot_use():
    limits = equal_shares(np.full(3, 1.4), np.array([2.0, 11, 11]), cap(12, 1), EVENING)
    assert limits[:, 0].tolist() == [2, 5, 5]


def test_on_off_chargers_take_turns_that_are_fixed_in_time():
    kw = np.full(10, 7.4)
    limits = equal_shares(kw, kw, cap(16), EVENING)
    assert ((limits > 0).sum(axis=0) == 2).all()
    assert ((limits > 0).sum(axis=1) >= 12).all()
    assert (equal_shares(kw, kw, cap(16, 91), EVENING + 5 * 900) == limits[:, 5:]).all()


BLOCKS = st.builds(
    Block,
    start=st.floats(EVENING - 3 * HOUR, EVENING + 30 * HOUR),
    kwh=st.floats(0.05, 60),
    need=st.sampled_from(["reserve", "now", "target", "unplanned", "plan", "plan", "plan"]),
    worth_per_kwh=st.floats(-1, 2),
    due=st.none() | st.floats(EVENING - HOUR, EVENING + 40 * HOUR),
)
BIDS = st.builds(
    lambda kw, blocks, age_s: Bid(EVENING - age_s, True, *kw, tuple(blocks), NIGHT, HOME),
    st.sampled_from([(1.38, 7.36), (7.4, 7.4), (4.14, 11), (2.3, 2.3)]),
    st.lists(BLOCKS, max_size=3),
    st.floats(-900, 30 * HOUR),
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(BIDS, max_size=6), st.lists(st.floats(0, 30), min_size=1, max_size=8))
def test_limits_keep_within_the_cap_and_what_each_charger_takes(bids, caps):
    cap_kw = np.repeat(caps, 7)
    limits = allocate(bids, cap_kw, EVENING)
    assert (limits.sum(axis=0) <= cap_kw + 1e-6).all()
    for bid, row in zip(bids, limits, strict=True):
        assert ((row == 0) | ((row >= bid.least_kw - 1e-6) & (row <= bid.top_kw + 1e-6))).all()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(BIDS, min_size=1, max_size=6), st.floats(0, 30), st.floats(0, 30))
def test_bookings_keep_to_the_cap_and_the_chargers_whatever_was_held(bids, before_kw, cap_kw):
    booked = book(bids, cap(cap_kw), EVENING, book(bids, cap(before_kw), EVENING))
    least_kw, top_kw = np.array([[[bid.least_kw], [bid.top_kw]] for bid in bids]).swapaxes(0, 1)
    assert (booked.sum(axis=0) <= cap_kw + 1e-6).all() and (booked <= top_kw + 1e-6).all()
    assert ((booked < 1e-9) | (booked >= least_kw - 1e-6)).all()
