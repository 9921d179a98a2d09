"""The likelihood-ratio test that decides when a model has enough parameters."""

from functools import cache

from scipy.special import chdtri

LEVEL = 0.05


def is_significant(gain_in_log_likelihood: float, more_parameters: int) -> bool:
    return bool(2 * gain_in_log_likelihood > _critical_value(more_parameters))


@cache
def _critical_value(degrees_of_freedom: int) -> float:
    return float(chdtri(degrees_of_freedom, LEVEL))
