"""A Kalman filter on a wandering level, with a test on its innovations (after Soule et al. 2005)."""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import resolution


@kernel
def innovations(values: Array, drift: float, noise: float) -> Array:
    """Each one-step error over its predicted deviation. `drift` and `noise` are variances."""
    errors, level, uncertainty = np.zeros(len(values)), values[0], noise
    for at in range(1, len(values)):
        uncertainty += drift
        errors[at] = (values[at] - level) / np.sqrt(uncertainty + noise)
        gain = uncertainty / (uncertainty + noise)
        level, uncertainty = level + gain * (values[at] - level), (1 - gain) * uncertainty
    return errors


class Kalman(SeriesDetector):
    """The score is the sum of the last innovations, in its own deviations."""

    min_referent = 12

    points: int = Field(3, ge=1, le=1000)
    threshold: float = Field(4, gt=0)

    @property
    def cut(self) -> float:
        return self.threshold

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        # Steps over k samples have variance k x drift + 2 x noise; two lags give both.
        referent, lag = values[:referent_rows], min(10, referent_rows // 3)
        near, far = (float(np.mean((referent[k:] - referent[:-k]) ** 2)) for k in (1, lag))
        drift = min(max((far - near) / (lag - 1), near / 1000), near)
        noise = max((near - drift) / 2, resolution(values[0]) ** 2, (min_change / 10) ** 2)
        totals = np.convolve(innovations(values, drift, noise), np.ones(self.points))[: len(values)]
        return np.asarray(np.abs(totals) / np.sqrt(self.points))
