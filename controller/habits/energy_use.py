"""How much energy an absence takes, by the weekday and hour of leaving.

This is a kernel density estimate: each past absence becomes a heavy-tailed bump. The bumps are
averaged in stages (all absences, those at a similar hour, those at a similar time of the week, the
most recent), and each stage uses the one before as its prior.
"""

from datetime import tzinfo
from functools import lru_cache

import numpy as np

from controller.arrays import Floats
from controller.habits.absences import Absences
from controller.local_time import week_seconds
from controller.time import HOUR_S

BINS = 64  # of the battery's capacity
EDGES = np.linspace(0, 1, BINS + 1)
CENTRES = EDGES[1:] - 0.5 / BINS
BLOCK_H = 2
DAY_BLOCKS = 24 // BLOCK_H
WEEK_BLOCKS = 7 * DAY_BLOCKS
BLOCK_START_H = np.arange(WEEK_BLOCKS)[:, None] % DAY_BLOCKS * BLOCK_H
BLOCK_MIDDLE_H = (np.arange(WEEK_BLOCKS) + 0.5) * BLOCK_H

# The prior: log-logistic, and now and then a journey that may take any share of the battery.
DAYTIME_MEDIAN_KWH, EVENING_MEDIAN_KWH = 8.0, 3.5
EVENING_H = range(16, 20)
PRIOR_SHAPE = 3.0
JOURNEY_CHANCE = 0.08
LATE_H, LATE_JOURNEY_CHANCE = (20, 22, 0, 2), 0.2  # a car that leaves then often stays away
LATE = np.isin(BLOCK_START_H, LATE_H)

BUMP_WIDTH = 0.015
BUMP_GROWTH = 0.07
BUMP_FREEDOM = 4  # so the density is the power -5/2 of a square

# Each stage is (half-life in days, weight of the previous stage as a number of absences).
ALL, SAME_HOUR, SAME_DAY, LATELY = (40.0, 4.0), (40.0, 20.0), (120.0, 50.0), (5.0, 25.0)
JUST_NOW = (2.0, 10.0)
ABOUT = 0.8  # a driver has no sharp idea of where a long journey begins
TRUST_HALF_LIFE_DAYS = 60.0
ANNOUNCED_ERROR = 0.07  # the spread of a journey's energy around what was announced
HOUR_WIDTH_H, DAY_WIDTH_H = 2.0, 4.0


def fit_energy(absences: Absences, capacity_kwh: float, zone: tzinfo) -> Floats:
    """(WEEK_BLOCKS, BINS): the chance of using each share of the battery, on leaving then.

    Use is capped at a full battery, since no plan could have covered a longer journey.
    """
    chances = _prior(capacity_kwh)
    if not len(absences.used_kwh):
        return chances
    share = np.minimum(absences.used_kwh / capacity_kwh, 1)[:, None]
    distance = (CENTRES - share) / (BUMP_WIDTH + BUMP_GROWTH * share)
    base = BUMP_FREEDOM + distance * distance
    bumps = 1 / (base * base * np.sqrt(base))  # Student's t; `**` is several times as slow
    bumps /= bumps.dot(np.ones(BINS))[:, None]

    left_h = week_seconds(absences.left_at, zone) / HOUR_S
    alike, same_hour = np.ones((1, len(left_h))), _bell(left_h % 24, DAY_BLOCKS, HOUR_WIDTH_H)

    def refined(before: Floats, likeness: Floats, stage: tuple[float, float]) -> Floats:
        half_life_days, prior_weight = stage
        weights = np.exp2(absences.age_days / -half_life_days)
        # `likeness` has a row for all blocks, for each of the day, or for each of the week.
        totals = likeness.dot(weights)[:, None] + prior_weight
        after: Floats = before.reshape(-1, len(likeness), BINS) * prior_weight
        after += (likeness * weights).dot(bumps)
        after /= totals
        return after.reshape(WEEK_BLOCKS, BINS)

    chances = refined(chances, alike, ALL)
    chances = _with_journeys(chances, np.where(LATE, LATE_JOURNEY_CHANCE, 0.0))
    chances = refined(chances, same_hour, SAME_HOUR)
    chances = refined(chances, _bell(left_h, WEEK_BLOCKS, DAY_WIDTH_H), SAME_DAY)
    # Long journeys come in clusters, so the last few days may raise the risk but never lower it.
    return _heavier(refined(chances, alike, LATELY), refined(chances, alike, JUST_NOW))


def announced_use(share: float) -> Floats:
    """(1, BINS): the same chances, for a journey that is said to take this share of the battery."""
    share = min(share, 1.0)
    bell: Floats = np.exp(
        -0.5 * ((CENTRES[None] - share) / max(ANNOUNCED_ERROR * share, 1 / BINS)) ** 2
    )
    return bell / float(bell.sum())


def unannounced_share(absences: Absences, capacity_kwh: float) -> Floats:
    """(BINS,): of recent absences of about that size or more, the share that came unannounced.

    One imagined surprise is added, so that trust has to be earned.
    """
    if not absences.announced.any():
        return np.ones(BINS)
    least_kwh = ABOUT * capacity_kwh * np.arange(BINS)[:, None] / BINS
    weights = (absences.used_kwh >= least_kwh) * np.exp2(-absences.age_days / TRUST_HALF_LIFE_DAYS)
    share: Floats = 1 - weights @ absences.announced / (weights.sum(axis=1) + 1)
    return np.minimum.accumulate(share)


def unannounced_use(chances: Floats, unannounced: Floats) -> Floats:
    """The same chances, for a departure of which the driver has said nothing."""
    at_least = chances[:, ::-1].cumsum(axis=1)[:, ::-1] * unannounced / unannounced[0]
    fewer: Floats = -np.diff(at_least, axis=1, append=0)
    return fewer


def _heavier(one: Floats, other: Floats) -> Floats:
    """The distribution whose chance of exceeding each share is the larger of the two."""
    below: Floats = np.minimum(one.cumsum(axis=1), other.cumsum(axis=1))
    below[:, 1:] = below[:, 1:] - below[:, :-1]
    return np.maximum(below, 0.0)


def _with_journeys(chances: Floats, journey_chance: Floats | float) -> Floats:
    return (1 - journey_chance) * chances + journey_chance / BINS


@lru_cache(maxsize=2)
def _prior(capacity_kwh: float) -> Floats:
    edges_kwh, evening = EDGES * capacity_kwh, np.isin(BLOCK_START_H, EVENING_H)
    odds = (edges_kwh / np.where(evening, EVENING_MEDIAN_KWH, DAYTIME_MEDIAN_KWH)) ** PRIOR_SHAPE
    below = odds / (1 + odds)
    return _with_journeys(np.diff(below) / below[:, -1:], JOURNEY_CHANCE)


def _bell(at_h: Floats, blocks: int, width_h: float) -> Floats:
    """(blocks, n): how near each block's middle is to each time, on a cycle of so many blocks."""
    half_h = blocks * BLOCK_H / 2
    bell: Floats = np.subtract.outer(BLOCK_MIDDLE_H[:blocks], at_h)
    # In place, as this is the fit's largest array. Folding twice gives the shorter way round.
    np.abs(bell, out=bell)
    bell -= half_h
    np.abs(bell, out=bell)
    bell -= half_h
    bell *= bell
    bell *= -0.5 / width_h**2
    return np.exp(np.maximum(bell, -32.0, out=bell), out=bell)
