"""The length of an absence as the time spent in a chain of hidden states, by maximum likelihood.

Only "away" is seen, so the hidden Markov likelihood of an absence of d minutes reduces to

    P(d) = e_1 T^(d-1) (1 - T 1)

The states are in a row: each is left for the next or for home. Every chain without cycles has
such a form, and it has no redundant parameters (2K - 1), which the likelihood-ratio test needs.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import fmin_l_bfgs_b
from scipy.special import expit, logit

from controller.arrays import Floats
from controller.habits.paper.significance import is_significant

MOST_STATES = 4  # the planner's work grows with them
LONGEST_MINUTES = 2**15  # 23 days; a longer absence counts as this long
LOG_ODDS_BOUNDS = (-12.0, 8.0)
EPSILON = 1e-6
LEAST_GAIN = 1e-6  # of the loss; the search ends with a step that gains less
LEAST_CHANCE = 1e-300
# Each way to try a new state: its length beside the mean, the log odds of going on between it and
# its neighbour, and how much the log odds of leaving the other states rise.
SCALES, SHARES, FASTER = np.array(
    list(product((1 / 30, 1 / 8, 1 / 2, 2, 8), (-3, -1, 1, 3), (0, 0.35, 0.7)))
).T


@dataclass(frozen=True, eq=False)
class Chain:
    log_odds: Floats  # of leaving each state in a minute (K), then of going on, not home (K - 1)
    log_likelihood: float

    @property
    def transitions(self) -> Floats:
        transitions: Floats = _transitions(self.log_odds[None])[0]
        return transitions


def fit_chain(minutes: Floats, weights: Floats) -> Chain:
    """Adds states for as long as they improve the fit significantly."""
    mean = np.minimum(minutes, LONGEST_MINUTES).dot(weights) / weights.sum()
    single = logit(np.array([[1 / mean]])).clip(*LOG_ODDS_BOUNDS)
    best = Chain(single[0], float(_log_likelihood(single, minutes, weights)[0]))
    for _ in range(1, MOST_STATES):
        larger = _maximise(_starts_after(best, mean), minutes, weights)
        if not is_significant(larger.log_likelihood - best.log_likelihood, more_parameters=2):
            break
        best = larger
    return best


def length_chance(transitions: Floats, minutes: Floats) -> Floats:
    """The chance that an absence lasts exactly so many minutes."""
    chance: Floats = _chances(transitions[None], 1 - transitions.sum(axis=1)[None], minutes)[0]
    return chance


def minutes_by_state(transitions: Floats, minutes: Floats) -> Floats:
    """(n, K): how much of each absence is expected to have been spent in each state.

    Scaling a state's row by x scales each path by x to the power of its minutes there, so
    this is the derivative of log P(d) by log x.
    """
    states = len(transitions)
    scales = np.exp(EPSILON * np.eye(states + 1, states, k=-1))
    ends = 1 - transitions.sum(axis=1)
    logs = np.log(_chances(scales[:, :, None] * transitions, scales * ends, minutes))
    slopes: Floats = (logs[1:] - logs[0]).T / EPSILON
    return slopes.clip(0)


def _maximise(starts: Floats, minutes: Floats, weights: Floats) -> Chain:
    total = weights.sum()
    offsets = EPSILON * np.eye(starts.shape[1] + 1, starts.shape[1], k=-1)

    def loss_and_slope(log_odds: Floats) -> tuple[float, Floats]:
        losses = -_log_likelihood(log_odds + offsets, minutes, weights) / total
        return losses[0], (losses[1:] - losses[0]) / EPSILON

    log_odds, loss, _ = fmin_l_bfgs_b(
        loss_and_slope,
        starts[_log_likelihood(starts, minutes, weights).argmax()],
        bounds=[LOG_ODDS_BOUNDS] * starts.shape[1],
        factr=LEAST_GAIN / np.finfo(float).eps,
        maxfun=60,
    )
    return Chain(log_odds, -loss * total)


def _starts_after(smaller: Chain, mean_minutes: float) -> Floats:
    """The likelihood has several peaks, so a new state is tried first and last, at every scale."""
    states = len(smaller.log_odds) // 2 + 1
    leave, go_on = smaller.log_odds[:states], smaller.log_odds[states:]
    new = logit(1 / np.maximum(SCALES * mean_minutes, 1.1))
    starts = np.empty((2 * len(new) + 1, 2 * states + 1))
    first, last = starts[:-1:2], starts[1::2]
    first[:, 0], first[:, 1 : states + 1] = new, leave + FASTER[:, None] - 0.35
    first[:, states + 1], first[:, states + 2 :] = SHARES, go_on
    last[:, :states], last[:, states] = leave + FASTER[:, None], new
    last[:, states + 1 : -1], last[:, -1] = go_on, SHARES
    # Equal stages, for lengths that hardly vary.
    stage = logit(1 / max(mean_minutes / (states + 1), 1.1))
    starts[-1] = [stage] * (states + 1) + [4] * states
    return starts.clip(*LOG_ODDS_BOUNDS)


def _log_likelihood(log_odds: Floats, minutes: Floats, weights: Floats) -> Floats:
    if log_odds.shape[1] == 3:
        return np.log(_two_state_chances(log_odds, minutes)) @ weights
    transitions = _transitions(log_odds)
    return np.log(_chances(transitions, 1 - transitions.sum(axis=2), minutes)) @ weights


def _two_state_chances(log_odds: Floats, minutes: Floats) -> Floats:
    """`_chances` for the chain that every fit tries, in a closed form that is much quicker.

    The paths through both states form a geometric series. `expm1` keeps its sum accurate where the
    two rates are almost the same.
    """
    steps, chances = np.minimum(minutes, LONGEST_MINUTES) - 1, expit(log_odds.T[:, :, None])
    leave, then_leave, go_on = chances[0], chances[1], chances[2]
    stay, then_stay = np.log1p(-leave), np.log1p(-then_leave)  # as logarithms
    slower, ratio = np.maximum(stay, then_stay), -1e-100 - np.abs(stay - then_stay)
    through = np.exp((steps - 1) * slower) * np.expm1(steps * ratio)
    through *= leave * go_on * then_leave / np.expm1(ratio)
    both: Floats = through + np.exp(steps * stay) * (leave * (1 - go_on))
    return np.maximum(both, LEAST_CHANCE)


def _transitions(log_odds: Floats) -> Floats:
    """(B, 2K - 1) to (B, K, K). B chains at once, for gradients and for starting points."""
    states = log_odds.shape[1] // 2 + 1
    chances = expit(log_odds)
    leave, go_on = chances[:, :states], chances[:, states:]
    index = np.arange(states)
    transitions = np.zeros((len(log_odds), states, states))
    transitions[:, index, index] = 1 - leave
    transitions[:, index[:-1], index[1:]] = leave[:, :-1] * go_on
    return transitions


def _chances(transitions: Floats, ends: Floats, minutes: Floats) -> Floats:
    """(B, n). With d - 1 = a W + b, P(d) = (e_1 T^(a W)) (T^b ends): two tables, by doubling."""
    steps = np.minimum(minutes, LONGEST_MINUTES).astype(np.intp) - 1
    if ends.shape[1] == 1:
        geometric: Floats = ends * transitions[:, 0] ** steps
        return np.maximum(geometric, LEAST_CHANCE)
    bits = int(steps.max(initial=0)).bit_length()
    low_bits = bits // 2
    power, columns = transitions, ends[:, :, None]
    for _ in range(low_bits):
        columns = np.concatenate([columns, power @ columns], axis=2)
        power = power @ power
    rows = np.zeros_like(ends[:, None, :])
    rows[:, 0, 0] = 1
    for _ in range(bits - low_bits):
        rows = np.concatenate([rows, rows @ power], axis=1)
        power = power @ power
    high, low = np.divmod(steps, 2**low_bits)
    chances: Floats = np.einsum(
        "bkn,bkn->bn", rows.swapaxes(1, 2).take(high, 2), columns.take(low, 2)
    )
    return np.maximum(chances, LEAST_CHANCE)
