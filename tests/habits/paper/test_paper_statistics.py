"""The two estimators against known generators, and against independent libraries."""

import numpy as np
import pytest
from scipy.special import xlogy

from controller.habits.paper.departures import MINUTES, fit_curve, periodic_basis, regress
from controller.habits.paper.lengths import (
    Chain,
    _two_state_chances,
    fit_chain,
    length_chance,
    minutes_by_state,
)
from controller.habits.paper.model import PaperModel

UNEVEN_KNOTS = np.array([0, 180, 360, 405, 450, 540, 720, 1012.5, 1260])
CHAIN = np.array([[0.8, 0.15, 0], [0, 0.9, 0.03], [0, 0, 0.98]])


def bell(centre, width):
    return np.exp(-0.5 * (((MINUTES - centre + 720) % 1440 - 720) / width) ** 2)


def counts(chance, days, seed=0):
    parked = np.full(1440, days)
    return np.random.default_rng(seed).binomial(parked, chance).astype(float), parked.astype(float)


def hidden_markov_model(transitions):
    """State 0 is parked and shows 0; the others are away and show 1."""
    from hmmlearn.hmm import CategoricalHMM

    states = len(transitions) + 1
    model = CategoricalHMM(states)
    model.startprob_ = np.eye(states)[1]
    away = np.column_stack([1 - transitions.sum(axis=1), transitions])
    model.transmat_ = np.vstack([np.eye(states)[0], away])
    model.emissionprob_ = np.eye(2)[[0] + [1] * (states - 1)]
    return model


def seen(minutes, ends=True):
    return np.array([1] * minutes + [0] * ends)[:, None]


def test_the_splines_sum_to_one_and_join_smoothly_at_midnight():
    basis = periodic_basis(UNEVEN_KNOTS)
    assert basis.sum(axis=1) == pytest.approx(1)
    around_midnight = np.roll(basis, 5, axis=0)[:10]
    assert np.abs(np.diff(around_midnight, 3, axis=0)).max() < 1e-6


def test_the_regression_agrees_with_statsmodels():
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    left, parked = counts(0.001 + 0.02 * bell(420, 40), 100)
    ours = regress(left, parked, UNEVEN_KNOTS)
    outcomes = np.column_stack([left, parked - left])
    theirs = GLM(outcomes, periodic_basis(UNEVEN_KNOTS), Binomial()).fit().fittedvalues
    assert ours.chance == pytest.approx(theirs, rel=1e-3)
    their_likelihood = (xlogy(left, theirs) + xlogy(parked - left, 1 - theirs)).sum()
    assert ours.log_likelihood == pytest.approx(their_likelihood, abs=1e-4)


@pytest.mark.parametrize("peak", [360, 420, 1430])
def test_knots_gather_at_a_sharp_peak_until_it_is_recovered(peak):
    chance = 0.0005 + 0.03 * bell(peak, 25)
    curve = fit_curve(*counts(chance, 500))
    assert np.abs(curve.chance - chance).sum() < 0.15 * chance.sum()
    added = np.setdiff1d(curve.knots, np.arange(8) * 180)
    assert np.median(np.abs((added - peak + 720) % 1440 - 720)) < 100


def test_noise_seldom_earns_a_knot_or_a_state():
    rng = np.random.default_rng(1)
    knots = [len(fit_curve(*counts(0.002, 60, seed)).knots) for seed in range(20)]
    lengths = [rng.geometric(1 / 20, 200).astype(float) for _ in range(20)]
    states = [len(fit_chain(minutes, np.ones(200)).transitions) for minutes in lengths]
    assert knots.count(8) >= 16
    assert states.count(1) >= 17


@pytest.mark.parametrize("minutes", [1, 2, 17, 64, 65, 700])
def test_the_likelihood_belief_and_time_in_each_state_agree_with_hmmlearn(minutes):
    theirs, length = hidden_markov_model(CHAIN), np.array([float(minutes)])
    assert np.log(length_chance(CHAIN, length)[0]) == pytest.approx(theirs.score(seen(minutes)))
    smoothed = theirs.predict_proba(seen(minutes))[:, 1:].sum(axis=0)
    assert minutes_by_state(CHAIN, length)[0] == pytest.approx(smoothed, rel=0.01, abs=1e-4)
    model = PaperModel(np.zeros((2, 1440)), np.eye(3)[0], CHAIN, np.ones(3))
    filtered = theirs.predict_proba(seen(minutes, ends=False))[-1, 1:]
    assert model.belief(minutes - 1) == pytest.approx(filtered)


def test_two_hidden_states_are_recovered_at_the_maximum_of_the_likelihood():
    rng = np.random.default_rng(0)
    minutes = rng.geometric(1 / 8, 4000) + (rng.random(4000) < 0.25) * rng.geometric(1 / 60, 4000)
    lengths, weights = np.unique(minutes, return_counts=True)
    chain = fit_chain(lengths.astype(float), weights.astype(float))
    assert chain.transitions.shape == (2, 2)
    leave = 1 - chain.transitions.diagonal()
    assert 1 / leave == pytest.approx([8, 60], rel=0.1)
    assert chain.transitions[0, 1] / leave[0] == pytest.approx(0.25, abs=0.03)

    def by_hmmlearn(transitions):
        model = hidden_markov_model(transitions)
        return weights @ [model.score(seen(length)) for length in lengths]

    assert chain.log_likelihood == pytest.approx(by_hmmlearn(chain.transitions))
    assert chain.log_likelihood >= by_hmmlearn(np.array([[7 / 8, 0.25 / 8], [0, 59 / 60]]))


@pytest.mark.parametrize("log_odds", [(-3, -5, 1), (-5, -3, -1), (-4, -4, 4), (8, -12, 0)])
def test_the_closed_form_for_two_states_agrees_with_the_matrix_powers(log_odds):
    chain, minutes = Chain(np.array(log_odds, float), 0), np.array([1.0, 2, 3, 40, 700])
    closed = _two_state_chances(chain.log_odds[None], minutes)[0]
    assert closed == pytest.approx(length_chance(chain.transitions, minutes), rel=1e-9, abs=0)


def test_a_knot_that_halving_cannot_give_is_refused():
    with pytest.raises(ValueError, match="multiples of 22"):
        regress(*counts(np.full(1440, 0.01), 10), np.array([0, 180, 500, 900.0]))
