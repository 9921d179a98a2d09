"""Checked against a dictionary that holds the price of each second."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.prices.series import PriceSeries

EDGES = st.lists(st.integers(0, 40), unique=True, max_size=10).map(sorted)


@st.composite
def series(draw):
    edges = draw(EDGES)
    slots = [(a, b, draw(st.integers(-5, 5))) for a, b in pairwise(edges)]
    return PriceSeries.of(slot for slot in slots if draw(st.booleans()))


def by_second(prices):
    return {t: price for start, end, price in prices for t in range(int(start), int(end))}


@given(series(), series())
def test_newer_prices_replace_older_ones_and_nothing_else(old, new):
    merged = old.merged(new)
    assert by_second(merged) == by_second(old) | by_second(new)
    assert set(new) <= set(merged)
    assert (merged.start[1:] >= merged.end[:-1]).all()


@given(series(), EDGES)
def test_the_mean_is_weighted_by_time_and_nan_where_nothing_is_known(prices, edges):
    known = by_second(prices)
    inside = [[known[t] for t in range(a, b) if t in known] for a, b in pairwise(edges)]
    expected = [np.mean(values) if values else np.nan for values in inside]
    assert prices.mean_over(np.array(edges, float)) == pytest.approx(expected, nan_ok=True)


def test_between_gives_whole_slots_and_not_those_that_only_touch():
    prices = PriceSeries.of([(20, 30, 3), (0, 10, 1), (10, 20, 2), (30, 40, 4)])
    assert list(prices.between(10, 21)) == [(10, 20, 2), (20, 30, 3)]


@pytest.mark.parametrize("slots", [[(0, 2, 1), (1, 3, 1)], [(1, 1, 1)], [(0, 1, np.nan)]])
def test_a_series_cannot_be_built_from_bad_slots(slots):
    with pytest.raises(ValueError, match="price slots must"):
        PriceSeries.of(slots)
