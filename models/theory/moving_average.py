"""Roughan's theory of the moving-average detector, for a process of unit variance.

A point's *residual* is its distance from the mean of the 2M + 1 points around it, where M is the `half_width`. The
numbers of equations and theorems are the paper's.
"""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ..compiled import Array

Autocorrelation = Callable[[Array], Array]  # from lags to the correlation at each


def threshold_for(false_alarm_probability: float) -> float:
    """Return the paper's delta: how many deviations a typical residual exceeds, either way, with this probability."""
    return -NormalDist().inv_cdf(false_alarm_probability / 2)


def estimator_variance(half_width: int, correlation: Autocorrelation) -> float:
    """Return the variance of the mean of 2M + 1 points (equation 13)."""
    width = 2 * half_width + 1
    lags = np.arange(1, width)
    return float(1 + 2 * np.sum(correlation(lags) * (1 - lags / width))) / width


def residual_variance(half_width: int, correlation: Autocorrelation) -> float:
    """Return the expected square of a residual (theorem 5.2.1)."""
    width = 2 * half_width + 1
    covariance_with_mean = float(1 + 2 * np.sum(correlation(np.arange(1, half_width + 1)))) / width
    return 1 + estimator_variance(half_width, correlation) - 2 * covariance_with_mean


def detection_probability(
    half_width: int, correlation: Autocorrelation, false_alarm_probability: float, offset: float, spread: float
) -> float:
    """Return the chance of flagging an anomaly drawn from N(mean + offset, spread squared) (equations 24 and 25)."""
    width = 2 * half_width + 1
    mean_residual = offset * (1 - 1 / width)  # an anomaly pulls its own window's mean towards itself
    residual = NormalDist(mean_residual, (spread**2 + estimator_variance(half_width, correlation)) ** 0.5)
    cut = threshold_for(false_alarm_probability) * residual_variance(half_width, correlation) ** 0.5
    return 1 - residual.cdf(cut) + residual.cdf(-cut)


def best_half_width(
    correlation: Autocorrelation, false_alarm_probability: float, offset: float, spread: float, longest: int = 100
) -> int:
    """Return the M, up to `longest`, with the highest detection probability."""

    def probability_at(half_width: int) -> float:
        return detection_probability(half_width, correlation, false_alarm_probability, offset, spread)

    return max(range(1, longest + 1), key=probability_at)
