import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.bid import Bid, Block
from controller.fleet.coordinator.standing import rebook

HOUR = 3600
CHEAP_AT_ONE = (0.3, 0.05, 0.1, *[0.3] * 21)
CAP_KW = np.full(96, 7.4)


def bid(worth, kwh=6.0, need="plan", prices=CHEAP_AT_ONE, least_kw=7.4):
    start = prices.index(min(prices)) * HOUR
    return Bid(0, True, least_kw, 7.4, (Block(start, kwh, need, worth),), prices, (1.0,) * 24)


def held(first, last, cars=2):
    kw = np.zeros((cars, 96))
    kw[0, first:last] = 7.4
    return kw


@pytest.mark.parametrize(
    ("newcomer", "winner"), [(bid(0.25), 0), (bid(0.4), 1), (bid(0, need="now"), 1)]
)
def test_a_booking_gives_way_only_to_a_clearly_greater_need(newcomer, winner):
    booked = rebook([bid(0.2), newcomer], CAP_KW, 0, held(4, 8))
    assert booked[winner, 4:8].all() and booked[1 - winner, 8:12].all()


def test_a_booking_is_given_up_when_its_hour_has_become_expensive_or_is_not_wanted():
    later = bid(0.2, prices=(*[0.3] * 5, 0.05, *[0.3] * 18))
    assert np.flatnonzero(rebook([later], CAP_KW, 0, held(4, 8, 1))).tolist() == [20, 21, 22, 23]
    assert rebook([bid(0.2, kwh=1)], CAP_KW, 0, held(4, 8, 1))[0].nonzero()[0].tolist() == [4, 5]


def test_a_later_booking_does_not_stand_when_the_cars_own_time_is_free():
    flat = bid(0.2, prices=(0.3, 0.05, 0.05, *[0.3] * 21))
    assert np.flatnonzero(rebook([flat], CAP_KW, 0, held(8, 12, 1))).tolist() == [4, 5, 6, 7]


BIDS = st.builds(
    bid,
    st.floats(-1, 5),
    st.floats(0.1, 40),
    st.sampled_from(["plan", "plan", "reserve", "now"]),
    least_kw=st.sampled_from([1.38, 7.4]),
)


@given(st.lists(BIDS, min_size=1, max_size=6), st.floats(0, 30), st.floats(0, 30))
def test_bookings_keep_to_the_cap_and_the_chargers_whatever_was_held(bids, before_kw, cap_kw):
    before = rebook(bids, np.full(96, before_kw), 0, np.zeros((len(bids), 96)))
    booked = rebook(bids, np.full(96, cap_kw), 0, before)
    least_kw = np.array([[each.least_kw] for each in bids])
    assert (booked.sum(axis=0) <= cap_kw + 1e-6).all() and (booked <= 7.4 + 1e-6).all()
    assert ((booked < 1e-9) | (booked >= least_kw - 1e-6)).all()
