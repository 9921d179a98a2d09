"""The chance of leaving by minute of the day: logistic regression on periodic cubic B-splines.

left(s) ~ Binomial(parked(s), p(s))        logit p(s) = sum over j of beta_j B_j(s)
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dgesv
from scipy.special import expit, logit

from controller.arrays import Floats
from controller.habits.paper.model import DAY_MINUTES
from controller.habits.paper.significance import is_significant

DEGREE = 3
FIRST_KNOTS = 8
MOST_KNOTS = 24
NARROWEST_MINUTES = 15
PATIENCE = 3  # a sharp peak gains little from one knot until there is one on each side of it
NEWTON_STEPS = 50
CONVERGED = 1e-3  # the gain in log-likelihood that a further step promises
LONGEST_STEP = 3.0  # in log odds
RIDGE = 1e-10 * np.eye(MOST_KNOTS)
MINUTES = np.arange(DAY_MINUTES) + 0.5

# Halving puts knots only at the ends and the middles of 45-minute blocks. Within a block, every
# spline is therefore a sum of five shapes: a cubic's four, and one more that begins in the middle.
BLOCK_MINUTES = 45
_ACROSS = np.linspace(-1, 1, BLOCK_MINUTES)
SHAPES = np.linalg.qr(np.column_stack([np.vander(_ACROSS, DEGREE + 1), _ACROSS.clip(0) ** DEGREE]))[
    0
]
SHAPE_PRODUCTS = (SHAPES[:, :, None] * SHAPES[:, None, :]).reshape(BLOCK_MINUTES, -1)


@dataclass(frozen=True, eq=False)
class Curve:
    knots: Floats  # minutes of the day, from 0 and without 1440
    log_odds: Floats  # (1440,)
    fit_by_minute: Floats  # (1440,) each minute's term of the log-likelihood
    log_likelihood: float

    @property
    def chance(self) -> Floats:
        chance: Floats = expit(self.log_odds)
        return chance


def fit_curve(left: Floats, parked: Floats) -> Curve:
    """Adds knots where the fit is worst for as long as they improve it significantly."""
    best = tried = regress(left, parked, np.arange(FIRST_KNOTS) * DAY_MINUTES / FIRST_KNOTS)
    while len(tried.knots) < min(MOST_KNOTS, len(best.knots) + PATIENCE):
        tried = regress(left, parked, _with_another_knot(tried), tried.log_odds)
        gain = tried.log_likelihood - best.log_likelihood
        if is_significant(gain, len(tried.knots) - len(best.knots)):
            best = tried
    return best


def periodic_basis(knots: Floats) -> Floats:
    """(1440, knots): the splines that wrap around midnight."""
    wrapped = np.concatenate(
        [knots[-DEGREE:] - DAY_MINUTES, knots, knots[: DEGREE + 1] + DAY_MINUTES]
    )
    tied = np.eye(len(knots))[np.arange(len(knots) + DEGREE) % len(knots)]
    basis: Floats = BSpline.construct_fast(wrapped, tied, DEGREE)(MINUTES)
    return basis


@lru_cache(maxsize=256)
def _in_shapes(knots: tuple[float, ...]) -> Floats:
    """(blocks, shapes, knots). From one day to the next, a fit tries mostly the same knots."""
    if any(2 * knot % BLOCK_MINUTES for knot in knots):
        raise ValueError(f"knots must be multiples of {BLOCK_MINUTES / 2} minutes")
    shares: Floats = SHAPES.T @ periodic_basis(np.array(knots)).reshape(
        -1, BLOCK_MINUTES, len(knots)
    )
    return shares


def regress(left: Floats, parked: Floats, knots: Floats, start: Floats | None = None) -> Curve:
    """Newton's method from the log odds `start`, which these splines must be able to represent.

    Sums over the minutes are taken block by block, for the five shapes and not for every spline.
    """
    by_block = _in_shapes(tuple(knots.tolist()))
    blocks, shapes, count = by_block.shape
    splines, ridge = by_block.reshape(-1, count), RIDGE[:count, :count]
    log_odds = np.full(DAY_MINUTES, logit(left.sum() / parked.sum())) if start is None else start
    left, parked, log_odds = (row.reshape(blocks, -1) for row in (left, parked, log_odds))
    for _ in range(NEWTON_STEPS):
        odds = np.exp(log_odds)
        whole = 1 + odds
        expected = parked * odds / whole
        score = (left - expected).dot(SHAPES).ravel().dot(splines)
        products = (expected / whole).dot(SHAPE_PRODUCTS).reshape(blocks, shapes, shapes)
        information = splines.T.dot((products @ by_block).reshape(-1, count))
        step = dgesv(information + ridge, score)[2]  # NumPy's `solve` takes five times as long
        change = splines.dot(step).reshape(blocks, shapes).dot(SHAPES.T)
        # A spline is never larger than its largest coefficient.
        if max(map(abs, step.tolist())) > LONGEST_STEP:
            change *= LONGEST_STEP / max(np.abs(change).max(), LONGEST_STEP)
        log_odds = log_odds + change
        if score.dot(step) < CONVERGED:
            break
    fit_by_minute = left * log_odds - parked * np.log1p(np.exp(log_odds))
    return Curve(knots, log_odds.ravel(), fit_by_minute.ravel(), float(fit_by_minute.sum()))


def _with_another_knot(curve: Curve) -> Floats:
    """Halves the interval that has the lowest likelihood."""
    knots = curve.knots.tolist()
    fits = np.add.reduceat(curve.fit_by_minute, MINUTES.searchsorted(curve.knots)).tolist()
    intervals = zip(fits, knots, [*knots[1:], DAY_MINUTES], strict=True)
    _, start, end = min(each for each in intervals if each[2] - each[1] >= 2 * NARROWEST_MINUTES)
    return np.array(sorted([*knots, (start + end) / 2]))
