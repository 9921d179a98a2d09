"""The likelihood-ratio test that decides when a model has enough parameters."""

from scipy.special import chdtrc

LEVEL = 0.05


def is_significant(gain_in_log_likelihood: float, more_parameters: int) -> bool:
    return bool(chdtrc(more_parameters, max(2 * gain_in_log_likelihood, 0)) < LEVEL)
