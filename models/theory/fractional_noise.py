"""Fractional Gaussian noise, the realistic background of network measurements, and its Hurst parameter.

At a Hurst parameter of 0.5 the points are independent. Nearer to 1, even distant ones are correlated.
"""

import numpy as np

from ..compiled import Array

_FEWEST_VALUES = 128  # for an estimate, which then has three scales
_FEWEST_AT_A_SCALE = 32


def autocorrelation(lags: Array, hurst: float) -> Array:
    """Return the correlation of points that are each of the `lags` apart."""
    lags = np.abs(lags).astype(float)
    power = 2 * hurst
    return np.asarray(((lags + 1) ** power - 2 * lags**power + np.abs(lags - 1) ** power) / 2)


def fractional_noise(size: int, hurst: float, random: np.random.Generator) -> Array:
    """Return an exact sample of unit variance, by Davies and Harte's circulant embedding.

    The correlations are mirrored into a ring. White noise is then filtered by the root of that ring's spectrum.
    """
    if not 0 < hurst < 1:
        raise ValueError("the Hurst parameter lies between 0 and 1")
    half_ring = 1 << max(size - 1, 1).bit_length()  # a power of two, at least `size`
    correlations = autocorrelation(np.arange(half_ring + 1), hurst)
    ring = np.concatenate([correlations, correlations[-2:0:-1]])
    spectrum = np.maximum(np.fft.rfft(ring).real, 0)
    white_noise = np.fft.rfft(random.standard_normal(len(ring)))
    return np.asarray(np.fft.irfft(white_noise * np.sqrt(spectrum))[:size])


def estimate_hurst(values: Array) -> float:
    """Return the Hurst parameter of at least 128 values, from how their Haar wavelet details vary with the scale.

    Each scale averages pairs of the one before. The log2 of the mean squared difference within pairs is then a line
    over the scales, with the slope 2 (hurst - 1).
    """
    means = np.asarray(values, float)
    if len(means) < _FEWEST_VALUES or not np.ptp(means) > 0:
        raise ValueError(f"a Hurst estimate needs at least {_FEWEST_VALUES} finite values that vary")
    log_variances = []
    pair_counts = []
    while len(means) >= _FEWEST_AT_A_SCALE:
        pairs = len(means) // 2
        left, right = means[: 2 * pairs].reshape(pairs, 2).T
        log_variances.append(np.log2(np.mean((left - right) ** 2)))
        pair_counts.append(pairs)
        means = (left + right) / 2
    slope, _ = np.polyfit(range(len(pair_counts)), log_variances, deg=1, w=np.sqrt(pair_counts))
    return float(1 + slope / 2)
