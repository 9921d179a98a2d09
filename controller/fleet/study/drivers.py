"""Draws synthetic drivers from a population, and a plug log for each."""

from datetime import tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from controller.arrays import Floats
from controller.backtest.household import Household
from controller.fleet.study import population as model
from controller.fleet.study.population import Population
from controller.habits.history import Session
from controller.time import DAY_S, HOUR_S, MINUTE_S, QUARTER_S

SETTLING_S = 7 * DAY_S  # drawn and dropped, so that the log does not begin with all cars at home
BANDS = model.CLOCK_CELLS + model.band_of(np.arange(QUARTER_S / 2, model.LONGEST_S, QUARTER_S))
LIKELY_QUARTERS = 2 * DAY_S // QUARTER_S


def draw_driver(
    population: Population, seed: int, number: int, start: float, end: float
) -> Household:
    """The same seed and number give the same driver, whatever the size of the fleet."""
    random = np.random.default_rng([seed, number])
    theta = population.mean + population.root @ random.standard_normal(model.TERMS)
    configs = population.configs
    config = configs[min(int(ndtr(theta[model.BATTERY]) * len(configs)), len(configs) - 1)]

    times = [start - SETTLING_S]
    clock = _clock_cells(times[0], end, config.zone)
    while times[-1] < end or len(times) % 2 == 0:
        terms = theta[model.RETURNING if len(times) % 2 else model.LEAVING]
        quarter = int((times[-1] - times[0]) / QUARTER_S + 0.5)
        times.append(times[-1] + _length_s(terms, clock[quarter:], random.exponential()))
    left, plug_in, plug_out = np.array(times[:-1:2]), np.array(times[1::2]), np.array(times[2::2])

    scores = model.energy_regressors(plug_in - left, plug_out - plug_in) @ theta[model.ENERGY]
    scores += np.exp(theta[model.ENERGY_SCATTER]) * random.standard_normal(len(scores))
    battery = config.battery
    shares = np.interp(ndtr(scores), model.QUANTILES, population.battery_shares)
    # As in a real plug log, no absence takes more than the next session could put back.
    most_kwh = battery.charge_kw * battery.charge_efficiency * (plug_out - plug_in) / HOUR_S
    used_kwh = np.minimum(shares.clip(max=battery.max_soc / 100) * battery.capacity_kwh, most_kwh)
    rows = np.column_stack([plug_in, plug_out, used_kwh])[plug_out > start].tolist()
    return Household(f"synthetic-{number}", config, [Session(*row) for row in rows], [])


@lru_cache(maxsize=8)
def _clock_cells(first: float, end: float, zone: tzinfo) -> NDArray[np.int64]:
    """For each quarter hour from `first`, until the last period that is drawn must have ended."""
    return model.clock_cell(np.arange(first, end + 2 * model.LONGEST_S + DAY_S, QUARTER_S), zone)


def _length_s(terms: Floats, clock: NDArray[np.int64], threshold: float) -> float:
    """A period ends when its rate, summed over time, reaches an exponential draw."""
    for quarters in (LIKELY_QUARTERS, len(BANDS)):
        each = np.exp(terms[clock[:quarters]] + terms[BANDS[:quarters]]) * (QUARTER_S / HOUR_S)
        summed = each.cumsum()
        if (last := int(summed.searchsorted(threshold))) < quarters:
            lasted = last + 1 - (summed[last] - threshold) / each[last]
            return max(round(float(lasted) * QUARTER_S), MINUTE_S)
    return model.LONGEST_S
