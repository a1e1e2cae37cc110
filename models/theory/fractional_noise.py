"""Fractional Gaussian noise, the realistic background of network measurements, and its Hurst parameter."""

import numpy as np

from ..compiled import Array


def autocorrelation(lags: Array, hurst: float) -> Array:
    lags = np.abs(lags).astype(float)
    return np.asarray(((lags + 1) ** (2 * hurst) - 2 * lags ** (2 * hurst) + np.abs(lags - 1) ** (2 * hurst)) / 2)


def fractional_noise(size: int, hurst: float, random: np.random.Generator) -> Array:
    """An exact sample of unit variance, by Davies and Harte's circulant embedding."""
    if not 0 < hurst < 1:
        raise ValueError("the Hurst parameter lies between 0 and 1")
    half = 1 << max(size - 1, 1).bit_length()
    row = autocorrelation(np.arange(half + 1), hurst)
    spectrum = np.fft.rfft(np.concatenate([row, row[-2:0:-1]])).real
    white = np.fft.rfft(random.standard_normal(2 * half))
    return np.asarray(np.fft.irfft(white * np.sqrt(np.maximum(spectrum, 0)))[:size])


def estimate_hurst(values: Array) -> float:
    """From how the variance of Haar wavelet details grows with their scale. Needs at least 128 values."""
    means, log_variances, counts = np.asarray(values, float), [], []
    if len(means) < 128 or not np.ptp(means) > 0:
        raise ValueError("a Hurst estimate needs at least 128 finite values that vary")
    while len(means) >= 32:
        left, right = means[: len(means) // 2 * 2].reshape(-1, 2).T
        log_variances.append(np.log2(np.mean((left - right) ** 2)))
        counts.append(len(left))
        means = (left + right) / 2
    return float(1 + np.polyfit(range(len(counts)), log_variances, 1, w=np.sqrt(counts))[0] / 2)
