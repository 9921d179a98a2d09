"""The chance of leaving by minute of the day: logistic regression on periodic cubic B-splines.

left(s) ~ Binomial(parked(s), p(s))        logit p(s) = sum over j of beta_j B_j(s)
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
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
MINUTES = np.arange(DAY_MINUTES) + 0.5


@dataclass(frozen=True, eq=False)
class Curve:
    knots: Floats  # minutes of the day, from 0 and without 1440
    log_odds: Floats  # (1440,)
    fit_by_minute: Floats  # (1440,) each minute's term of the log-likelihood

    @property
    def chance(self) -> Floats:
        chance: Floats = expit(self.log_odds)
        return chance

    @property
    def log_likelihood(self) -> float:
        return float(self.fit_by_minute.sum())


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


def regress(left: Floats, parked: Floats, knots: Floats, start: Floats | None = None) -> Curve:
    """Newton's method from the log odds `start`, which these splines must be able to represent."""
    basis = periodic_basis(knots)
    log_odds = np.full(DAY_MINUTES, logit(left.sum() / parked.sum())) if start is None else start
    for _ in range(NEWTON_STEPS):
        chance = expit(log_odds)
        score = (left - parked * chance) @ basis
        information = (basis.T * (parked * chance * (1 - chance))) @ basis
        step = np.linalg.solve(information + 1e-10 * np.eye(len(knots)), score)
        change = basis @ step
        log_odds = log_odds + change * LONGEST_STEP / max(np.abs(change).max(), LONGEST_STEP)
        if score @ step < CONVERGED:
            break
    return Curve(knots, log_odds, left * log_odds - parked * np.log1p(np.exp(log_odds)))


def _with_another_knot(curve: Curve) -> Floats:
    """Halves the interval that has the lowest likelihood."""
    widths = np.diff(curve.knots, append=DAY_MINUTES)
    fit = np.add.reduceat(curve.fit_by_minute, MINUTES.searchsorted(curve.knots))
    worst = int(np.where(widths >= 2 * NARROWEST_MINUTES, fit, np.inf).argmin())
    return np.insert(curve.knots, worst + 1, curve.knots[worst] + widths[worst] / 2)
