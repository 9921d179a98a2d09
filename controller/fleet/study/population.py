"""A mixed-effects model of drivers: each driver's parameters vary around the population's.

    theta[driver] ~ Normal(mean, covariance)

    log(rate of leaving, or of coming back) = theta[kind of day, hour] + theta[time lasted]
    energy score ~ Normal(theta . (1, log hours away, log hours plugged in), exp(theta))
    battery score = theta

A score is the normal quantile of a value's rank among all that were logged, so that drawn values
have the logged distribution, bounds and tails included. One covariance spans all parameters: who
leaves early also comes back early. It is fitted by EM, with a Laplace step for each driver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import ndtri

from controller.arrays import Floats
from controller.backtest.household import Household
from controller.config import Config
from controller.local_time import WORKDAYS, week_seconds
from controller.time import DAY_S, HOUR_S, QUARTER_S

CLOCK_CELLS = 2 * 24  # the hours of a workday, then those of the weekend
LASTED_HOURS = np.array([0.5, 1.5, 3, 6, 10, 16, 30, 72])  # edges of the bands
RATE_TERMS = CLOCK_CELLS + len(LASTED_HOURS) + 1
LEAVING, RETURNING = slice(0, RATE_TERMS), slice(RATE_TERMS, 2 * RATE_TERMS)
ENERGY = slice(2 * RATE_TERMS, 2 * RATE_TERMS + 3)
ENERGY_SCATTER, BATTERY = ENERGY.stop, ENERGY.stop + 1
TERMS = BATTERY + 1

LONGEST_S = 60 * DAY_S  # a longer gap is taken as a break in the log
ROUNDS = 25
PRIOR_DRIVERS = 2  # the assumed covariance counts as this many drivers
# With fewer logs it also stands in for those that are lacking. Or an hour in which nobody left
# would get a huge variance, and some synthetic drivers would leave in it every minute.
LEAST_DRIVERS = 10
MEAN_PRIOR_SD = 3  # keeps the rate finite in an hour in which nobody ever left
QUANTILES = np.linspace(0, 1, 201)


@dataclass(frozen=True, eq=False)
class Population:
    mean: Floats  # (TERMS,)
    root: Floats  # (TERMS, TERMS) the covariance is root @ root.T
    battery_shares: Floats  # at QUANTILES: the share of the battery that an absence takes
    configs: tuple[Config, ...]  # of the logs, by the size of the battery


@dataclass(frozen=True, eq=False)
class _Evidence:
    """All that one log says of its driver. Rates are counted by clock cell and band."""

    hours: tuple[Floats, Floats]  # plugged in, and away
    ends: tuple[Floats, Floats]
    regressors: Floats
    energy_scores: Floats
    battery_score: float


def clock_cell(instants: Floats, zone: tzinfo) -> NDArray[np.int64]:
    day, second = np.divmod(week_seconds(instants, zone), DAY_S)
    cell: NDArray[np.int64] = 24 * (day >= WORKDAYS) + second // HOUR_S
    return cell


def band_of(lasted_s: Floats) -> NDArray[np.intp]:
    return LASTED_HOURS.searchsorted(lasted_s / HOUR_S)


def energy_regressors(away_s: Floats, plugged_s: Floats) -> Floats:
    """The second is there because a short session cannot log a large charge."""
    away = np.log((away_s / HOUR_S).clip(0.25, 48) / 8)
    plugged = np.log((plugged_s / HOUR_S).clip(0.1, 4) / 4)
    return np.column_stack([np.ones(len(away)), away, plugged])


def fit_population(households: Sequence[Household]) -> Population:
    ranked = sorted(households, key=lambda home: (home.config.battery.capacity_kwh, _daily(home)))
    pooled = np.sort(np.concatenate([_battery_shares(home) for home in ranked]))
    pooled = pooled[~np.isnan(pooled)]
    battery_scores = ndtri((np.arange(len(ranked)) + 0.5) / len(ranked))
    logs = [_evidence(*pair, pooled) for pair in zip(ranked, battery_scores, strict=True)]

    centre = np.zeros(TERMS)
    centre[:CLOCK_CELLS] = centre[RETURNING][:CLOCK_CELLS] = np.log(0.08)
    assumed, prior_drivers = _assumed_covariance(), max(PRIOR_DRIVERS, LEAST_DRIVERS - len(logs))
    mean: Floats = centre
    covariance, thetas = assumed, np.tile(centre, (len(logs), 1))
    for _ in range(ROUNDS):
        precision, doubt = np.linalg.inv(covariance), np.zeros((TERMS, TERMS))
        pull, weight = centre / MEAN_PRIOR_SD**2, np.eye(TERMS) / MEAN_PRIOR_SD**2
        steps = []
        for log, theta in zip(logs, thetas, strict=True):
            slope, information = _slope_and_information(log, theta)
            posterior = np.linalg.inv(information + precision)
            target = slope + information @ theta
            # The mean is solved for together with the drivers. Plain EM would take far longer.
            pull = pull + precision @ posterior @ target
            weight = weight + precision @ posterior @ information
            steps.append((posterior, target))
            doubt += posterior
        mean = np.linalg.solve(weight, pull).astype(float)
        solved = np.array([posterior @ (target + precision @ mean) for posterior, target in steps])
        thetas += (solved - thetas).clip(-1, 1)
        scatter = (solved - mean).T @ (solved - mean) + doubt + prior_drivers * assumed
        covariance = scatter / (len(logs) + prior_drivers)
    return Population(
        mean,
        np.linalg.cholesky(covariance).astype(float),
        np.quantile(pooled, QUANTILES),
        tuple(home.config for home in ranked),
    )


def _daily(household: Household) -> float:
    kwh = sum(session.used_kwh or 0 for session in household.sessions)
    return kwh / max(household.end - household.start, DAY_S)


def _battery_shares(household: Household) -> Floats:
    """For each absence; NaN where it is not known."""
    used_kwh = np.array([session.used_kwh for session in household.sessions[1:]], float)
    shares: Floats = (used_kwh / household.config.battery.capacity_kwh).clip(0, 1)
    return shares


def _evidence(household: Household, battery_score: float, pooled: Floats) -> _Evidence:
    start, end = np.array([(session.start, session.end) for session in household.sessions]).T
    zone = household.config.zone
    hours, ends = zip(_count(start, end, zone), _count(end[:-1], start[1:], zone), strict=True)
    shares = _battery_shares(household)
    known = ~np.isnan(shares)
    ranks = (pooled.searchsorted(shares[known]) + pooled.searchsorted(shares[known], "right")) / 2
    regressors = energy_regressors(start[1:] - end[:-1], end[1:] - start[1:])[known]
    return _Evidence(hours, ends, regressors, ndtri(ranks / len(pooled)), battery_score)


def _count(start: Floats, end: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """The hours that these periods spent in each clock cell and band, and how many ended there."""
    whole = end - start <= LONGEST_S
    start, length_s = start[whole], (end - start)[whole].clip(1)
    quarters = np.ceil(length_s / QUARTER_S).astype(int)
    period = np.repeat(np.arange(len(start)), quarters)
    lasted_s = (np.arange(len(period)) - (quarters.cumsum() - quarters)[period]) * float(QUARTER_S)
    middle_s = lasted_s + QUARTER_S / 2
    clock, band = clock_cell(start[period] + middle_s, zone), band_of(middle_s)
    hours, ends = np.zeros((2, CLOCK_CELLS, len(LASTED_HOURS) + 1))
    np.add.at(hours, (clock, band), np.minimum(length_s[period] - lasted_s, QUARTER_S) / HOUR_S)
    last = quarters.cumsum() - 1
    np.add.at(ends, (clock[last], band[last]), 1)
    return hours, ends


def _slope_and_information(log: _Evidence, theta: Floats) -> tuple[Floats, Floats]:
    """The gradient of the log's likelihood at `theta`, and its Fisher information."""
    slopes, blocks = [], []
    for terms, hours, ends in zip((LEAVING, RETURNING), log.hours, log.ends, strict=True):
        by_clock, by_band = np.split(theta[terms], [CLOCK_CELLS])
        expected = hours * np.exp(by_clock[:, None] + by_band)
        slopes += [(ends - expected).sum(axis=1), (ends - expected).sum(axis=0)]
        clock, band = np.diag(expected.sum(axis=1)), np.diag(expected.sum(axis=0))
        blocks.append(np.block([[clock, expected], [expected.T, band]]))
    weight = np.exp(-2 * theta[ENERGY_SCATTER])
    errors = log.energy_scores - log.regressors @ theta[ENERGY]
    slopes += [weight * errors @ log.regressors, [weight * errors @ errors - len(errors)]]
    blocks += [weight * log.regressors.T @ log.regressors, np.array(2 * len(errors))]
    exact = 1e3  # the battery's size is not in doubt
    slopes.append([exact * (log.battery_score - theta[BATTERY])])
    return np.concatenate(slopes), block_diag(*blocks, exact)


def _assumed_covariance() -> Floats:
    """Before any data: drivers differ moderately, and alike in neighbouring hours."""
    hour, day = np.arange(CLOCK_CELLS) % 24, np.arange(CLOCK_CELLS) // 24
    apart = np.abs(hour[:, None] - hour)
    near = np.exp(-np.minimum(apart, 24 - apart) / 2) * np.where(day[:, None] == day, 1, 0.5)
    rates = block_diag(0.4 * near, 0.1 * np.eye(len(LASTED_HOURS) + 1))
    covariance: Floats = block_diag(rates, rates, np.diag([0.2, 0.01, 0.01, 0.05, 1]))
    return covariance
