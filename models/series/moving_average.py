"""Roughan's detector: a point far from the mean of the symmetric window around it."""

import numpy as np
from pydantic import Field

from ..base import NOISE_PER_CHANGE, SeriesDetector
from ..compiled import Array
from ..numeric import resolution
from ..theory.moving_average import threshold_for

_FEWEST_TYPICAL = 5  # residuals of the referent, to tell their deviation


def residuals(values: Array, half_width: int) -> Array:
    """Return each point less the mean of those within `half_width` of it. The first and last so many get none."""
    width = 2 * half_width + 1
    if len(values) < width:
        return np.zeros(0)
    means = np.convolve(values, np.ones(width) / width, "valid")
    return np.asarray(values[half_width:-half_width] - means)


class MovingAverage(SeriesDetector):
    """The score is a point's residual, in deviations of the referent's residuals.

    It is given `half_width` samples later, when the point's window is whole.
    """

    finds = "spike"

    half_width: int = Field(8, ge=1, le=10_000)
    """How many samples on each side of a point are averaged."""

    false_alarm_probability: float = Field(1e-5, gt=0, lt=1)
    """The chance that a normal point is flagged."""

    @property
    def cut(self) -> float:
        return threshold_for(self.false_alarm_probability)

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        first_scored = 2 * self.half_width
        distances = np.abs(residuals(values, self.half_width))
        typical = distances[: max(referent_rows - first_scored, 0)]
        scores = np.zeros(len(values))
        if len(typical) < _FEWEST_TYPICAL:
            return scores
        deviation = max(float(np.sqrt(np.mean(typical**2))), resolution(values[0]), min_change / NOISE_PER_CHANGE)
        scores[first_scored:] = distances / deviation
        return scores
