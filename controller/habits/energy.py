"""How much energy an absence takes, by the weekday and hour of leaving.

Each past absence is spread into a heavy-tailed bump. The bumps are averaged in stages, from all
absences to those most like this one to the latest, and each stage is shrunk towards the last.
"""

from datetime import tzinfo

import numpy as np

from controller.habits.absences import Absences
from controller.habits.week import week_seconds
from controller.instants import HOUR_S
from controller.prices.series import Floats

BINS = 64  # of the battery's capacity
BLOCK_H = 2
DAY_BLOCKS = 24 // BLOCK_H
WEEK_BLOCKS = 7 * DAY_BLOCKS

# The prior: log-logistic, and now and then a journey that may take any share of the battery.
DAYTIME_MEDIAN_KWH, EVENING_MEDIAN_KWH = 8.0, 3.5
EVENING_FROM_H = 16
PRIOR_SHAPE = 3.0
JOURNEY_CHANCE = 0.08

BUMP_WIDTH = 0.015
BUMP_GROWTH = 0.09
BUMP_FREEDOM = 6

# Doubt is the number of absences that the stage before counts for.
HALF_LIFE_DAYS, PRIOR_DOUBT = 30.0, 4.0
HOUR_WIDTH_H, HOUR_DOUBT = 2.0, 6.0
DAY_WIDTH_H, DAY_HALF_LIFE_DAYS, DAY_DOUBT = 4.0, 90.0, 20.0
LATELY_HALF_LIFE_DAYS, LATELY_DOUBT = 5.0, 25.0


def fit_energy(absences: Absences, capacity_kwh: float, zone: tzinfo) -> Floats:
    """(WEEK_BLOCKS, BINS): the chance of using each share of the battery, on leaving then.

    Nothing lies beyond a full battery, since no plan could have helped such a journey.
    """
    edges = np.linspace(0, 1, BINS + 1)
    chances = _prior(edges * capacity_kwh)
    if not len(absences.used_kwh):
        return chances
    share = (absences.used_kwh / capacity_kwh).clip(max=1)[:, None]
    distance = (edges[1:] - 0.5 / BINS - share) / (BUMP_WIDTH + BUMP_GROWTH * share)
    bumps = (1 + distance**2 / BUMP_FREEDOM) ** (-(BUMP_FREEDOM + 1) / 2)  # Student's t
    bumps /= bumps.sum(axis=1, keepdims=True)

    left_h = week_seconds(absences.left_at, zone) / HOUR_S
    apart_h = (np.arange(WEEK_BLOCKS)[:, None] + 0.5) * BLOCK_H - left_h
    same_hour = np.tile(_bell(apart_h[:DAY_BLOCKS], 24, HOUR_WIDTH_H), (7, 1))
    stages = [
        (1.0, HALF_LIFE_DAYS, PRIOR_DOUBT),
        (same_hour, HALF_LIFE_DAYS, HOUR_DOUBT),
        (_bell(apart_h, 7 * 24, DAY_WIDTH_H), DAY_HALF_LIFE_DAYS, DAY_DOUBT),
        (1.0, LATELY_HALF_LIFE_DAYS, LATELY_DOUBT),
    ]
    for likeness, half_life_days, doubt in stages:
        weights = likeness * 0.5 ** (absences.age_days[None] / half_life_days)
        chances = (weights @ bumps + doubt * chances) / (weights.sum(axis=1)[:, None] + doubt)
    return chances


def _prior(edges_kwh: Floats) -> Floats:
    evening = np.arange(WEEK_BLOCKS)[:, None] % DAY_BLOCKS * BLOCK_H >= EVENING_FROM_H
    odds = (edges_kwh / np.where(evening, EVENING_MEDIAN_KWH, DAYTIME_MEDIAN_KWH)) ** PRIOR_SHAPE
    below = odds / (1 + odds)
    chances: Floats = (1 - JOURNEY_CHANCE) * np.diff(below) / below[:, -1:] + JOURNEY_CHANCE / BINS
    return chances


def _bell(apart_h: Floats, period_h: float, width_h: float) -> Floats:
    nearest_h = apart_h - period_h * np.round(apart_h / period_h)
    return np.exp(-0.5 * (nearest_h / width_h).clip(-8, 8) ** 2)
