"""A Kalman filter on a wandering level, with a test on its innovations (after Soule et al. 2005).

The model: the level takes a random step of variance `drift` at each point, and is measured with an error of variance
`noise`. An *innovation* is the error of the filter's forecast for one point.
"""

import numpy as np
from pydantic import Field

from ..base import NOISE_PER_CHANGE, SeriesDetector
from ..compiled import Array, kernel
from ..numeric import resolution

_LONGEST_LAG = 10  # in points, for telling drift from noise
_SLOWEST_DRIFT = 1000  # the drift is at most this many times under the mean square step, so the level always follows


@kernel
def innovations(values: Array, drift: float, noise: float) -> Array:
    """Return each point's innovation, in units of the deviation that the filter predicts for it."""
    errors = np.zeros(len(values))
    level = values[0]
    level_variance = noise
    for index in range(1, len(values)):
        level_variance += drift
        error = values[index] - level
        errors[index] = error / np.sqrt(level_variance + noise)
        gain = level_variance / (level_variance + noise)
        level += gain * error
        level_variance *= 1 - gain
    return errors


def _mean_square_step(values: Array, lag: int) -> float:
    """Return the mean squared difference between points that are `lag` apart."""
    return float(np.mean((values[lag:] - values[:-lag]) ** 2))


class Kalman(SeriesDetector):
    """The score is the sum of the last `points` innovations, in deviations of such a sum."""

    min_referent = 12

    points: int = Field(3, ge=1, le=1000)
    """How many of the latest innovations are summed."""

    threshold: float = Field(4, gt=0)
    """A sum of this many deviations is flagged."""

    @property
    def cut(self) -> float:
        return self.threshold

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        # A step over k points has the variance k x drift + 2 x noise, so two lags give both.
        referent = values[:referent_rows]
        long_lag = min(_LONGEST_LAG, referent_rows // 3)
        short_steps = _mean_square_step(referent, lag=1)
        long_steps = _mean_square_step(referent, lag=long_lag)
        estimated_drift = (long_steps - short_steps) / (long_lag - 1)
        drift = min(max(estimated_drift, short_steps / _SLOWEST_DRIFT), short_steps)
        noise = max((short_steps - drift) / 2, resolution(values[0]) ** 2, (min_change / NOISE_PER_CHANGE) ** 2)

        trailing_sums = np.convolve(innovations(values, drift, noise), np.ones(self.points))[: len(values)]
        return np.asarray(np.abs(trailing_sums) / np.sqrt(self.points))
