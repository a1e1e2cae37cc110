"""Roughan's theory of the moving-average detector, for a process of unit variance."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ..compiled import Array

Autocorrelation = Callable[[Array], Array]


def threshold_for(false_alarm_probability: float) -> float:
    """Delta: how many residual deviations a typical point exceeds, either way, with this probability."""
    return -NormalDist().inv_cdf(false_alarm_probability / 2)


def estimator_variance(half_width: int, correlation: Autocorrelation) -> float:
    """Equation 13: the variance of the mean of 2M + 1 points."""
    width, lags = 2 * half_width + 1, np.arange(1, 2 * half_width + 1)
    return float(1 + 2 * np.sum(correlation(lags) * (1 - lags / width))) / width


def residual_variance(half_width: int, correlation: Autocorrelation) -> float:
    """Theorem 5.2.1: the expected square of a point's distance from its window's mean."""
    covariance = float(1 + 2 * np.sum(correlation(np.arange(1, half_width + 1)))) / (2 * half_width + 1)
    return 1 + estimator_variance(half_width, correlation) - 2 * covariance


def detection_probability(
    half_width: int, correlation: Autocorrelation, false_alarm_probability: float, offset: float, spread: float
) -> float:
    """Equations 24 and 25, for anomalies drawn from N(mean + offset, spread squared)."""
    offset *= 1 - 1 / (2 * half_width + 1)  # an anomaly pulls its own window's mean towards itself
    cut = threshold_for(false_alarm_probability) * residual_variance(half_width, correlation) ** 0.5
    difference = NormalDist(offset, (spread**2 + estimator_variance(half_width, correlation)) ** 0.5)
    return 1 - difference.cdf(cut) + difference.cdf(-cut)


def best_half_width(
    correlation: Autocorrelation, false_alarm_probability: float, offset: float, spread: float, longest: int = 100
) -> int:
    """The M with the highest detection probability."""
    return max(
        range(1, longest + 1),
        key=lambda m: detection_probability(m, correlation, false_alarm_probability, offset, spread),
    )
