"""Roughan's detector: a point far from the mean of the symmetric window around it."""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array
from ..numeric import resolution
from ..theory.moving_average import threshold_for


def residuals(values: Array, half_width: int) -> Array:
    """For all points but the first and last `half_width`."""
    width = 2 * half_width + 1
    if len(values) < width:
        return np.zeros(0)
    return np.asarray(values[half_width:-half_width] - np.convolve(values, np.ones(width) / width, "valid"))


class MovingAverage(SeriesDetector):
    """A point's score is given `half_width` samples later, when its window is whole."""

    finds = "spike"

    half_width: int = Field(8, ge=1, le=10_000)
    false_alarm_probability: float = Field(1e-5, gt=0, lt=1)  # per point

    @property
    def cut(self) -> float:
        return threshold_for(self.false_alarm_probability)

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        distances, scores = np.abs(residuals(values, self.half_width)), np.zeros(len(values))
        if len(typical := distances[: max(referent_rows - 2 * self.half_width, 0)]) >= 5:
            deviation = max(float(np.sqrt(np.mean(typical**2))), resolution(values[0]), min_change / 10)
            scores[2 * self.half_width :] = distances / deviation
        return scores
