"""Fits the paper's model to a history. The prior enters as a few pseudo-observations."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from controller.arrays import Floats
from controller.habits.history import History
from controller.habits.paper.model import PaperModel
from controller.habits.paper.observations import Observations, observe
from controller.habits.paper.prior import commuter
from controller.time import HOUR_S, MINUTE_S

PRIOR_DAYS = (2.0, 1.5)  # weekdays and weekend days
PRIOR_ABSENCES = 2.0
PRIOR_QUANTILES = (np.arange(8) + 0.5) / 8
DRAIN_PULL = 0.1  # regularises each state's drain towards the overall drain


@dataclass(frozen=True, eq=False)
class PaperFit:
    model: PaperModel
    seen: Observations
    knots: tuple[Floats, Floats]  # minutes of the day; empty where there was no data


def fit_paper_model(history: History, now: float, zone: tzinfo, drive_kw: float) -> PaperModel:
    """From the trips or, if there are none, from the absences between charging sessions."""
    return fit_in_detail(history, now, zone, drive_kw).model


def fit_in_detail(history: History, now: float, zone: tzinfo, drive_kw: float) -> PaperFit:
    seen = observe(history, now, zone)
    prior = commuter(drive_kw, seen.whole_absences)
    (weekday, weekday_knots), (weekend, weekend_knots) = (
        _departure(seen.left[kind], seen.parked[kind], prior.departure[kind], PRIOR_DAYS[kind])
        for kind in (0, 1)
    )
    transitions, drain_kw = _absences(seen, prior)
    first_state = np.eye(len(transitions))[0]
    model = PaperModel(np.array([weekday, weekend]), first_state, transitions, drain_kw)
    return PaperFit(model, seen, (weekday_knots, weekend_knots))


def _departure(left: Floats, parked: Floats, prior: Floats, days: float) -> tuple[Floats, Floats]:
    if not parked.any():
        return prior, np.empty(0)
    from controller.habits.paper.departures import fit_curve

    curve = fit_curve(left + days * prior, parked + days)
    # A spline undershoots beside a sharp peak. Floor it at the estimate for a minute in which no
    # departure was seen.
    return np.maximum(curve.chance, days * prior / (parked + days)), curve.knots


def _absences(seen: Observations, prior: PaperModel) -> tuple[Floats, Floats]:
    if not len(seen.minutes):
        return prior.transitions, prior.drain_kw
    from controller.habits.paper.lengths import fit_chain

    made_up = np.ceil(np.log(PRIOR_QUANTILES) / np.log(prior.transitions[0, 0]))
    minutes = np.append(seen.minutes, made_up)
    weights = np.append(seen.weights, np.full(len(made_up), PRIOR_ABSENCES / len(made_up)))
    distinct, which = np.unique(minutes, return_inverse=True)
    transitions = fit_chain(distinct, np.bincount(which, weights).astype(float)).transitions
    if not seen.whole_absences:
        return transitions, np.full(len(transitions), prior.drain_kw[0])
    used_kwh = np.append(seen.used_kwh, made_up * MINUTE_S / HOUR_S * prior.drain_kw[0])
    known = ~np.isnan(used_kwh)
    return transitions, _drains_kw(transitions, minutes[known], used_kwh[known], weights[known])


def _drains_kw(transitions: Floats, minutes: Floats, used_kwh: Floats, weights: Floats) -> Floats:
    """Regresses each absence's energy on its expected hours in each state, and keeps the total."""
    from scipy.optimize import nnls

    from controller.habits.paper.lengths import minutes_by_state

    hours = minutes_by_state(transitions, minutes) * MINUTE_S / HOUR_S
    total_kwh = max(float(weights @ used_kwh), 0)
    overall_kw = total_kwh / (weights @ hours).sum()
    root = np.sqrt(weights)
    pull = DRAIN_PULL * np.linalg.norm(hours * root[:, None], axis=0) + 1e-9
    drain_kw: Floats = nnls(
        np.vstack([hours * root[:, None], np.diag(pull)]),
        np.append(used_kwh * root, pull * overall_kw),
    )[0]
    explained_kwh = float(weights @ hours @ drain_kw)
    return drain_kw * total_kwh / explained_kwh if explained_kwh else drain_kw
