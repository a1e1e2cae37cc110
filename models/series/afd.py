"""Adaptive fault detection (after Hajji 2005): a Gaussian mixture fitted online, and a test on how its means move."""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import mean_and_deviation, range_quantile, resolution


@kernel
def _mean_movements(values: Array, referent_rows: int, components: int, rate: float, floor: float) -> Array:
    """Each point's pull on the means, in units of the usual pull. While nothing changes the pulls cancel."""
    centre, deviation = mean_and_deviation(values, 0, referent_rows)
    floor = max(floor, resolution(centre), deviation / 20)
    shares, variances = np.full(components, 1 / components), np.full(components, max(deviation, floor) ** 2)
    means, claims, pulls, usual = np.empty(components), np.empty(components), np.zeros(len(values)), 1.0
    for each in range(components):
        means[each] = range_quantile(values, 0, referent_rows, (each + 0.5) / components)
    for at in range(len(values)):
        total = pull = 0.0
        for each in range(components):
            distance = min((values[at] - means[each]) ** 2 / variances[each], 200.0)
            claims[each] = shares[each] / np.sqrt(variances[each]) * np.exp(-distance / 2)
            total += claims[each]
        for each in range(components):
            claim, step = claims[each] / total, values[at] - means[each]
            pull += claim * step / np.sqrt(variances[each])
            shares[each] = max(shares[each] + rate * (claim - shares[each]), 0.05)
            gain = min(rate * claim / shares[each], 0.5)
            means[each] += gain * step
            variances[each] = max(variances[each] + gain * (step * step - variances[each]), floor * floor)
        pulls[at] = min(max(pull / np.sqrt(usual), -6.0), 6.0)
        usual = max(usual + rate * (min(pull * pull, 9 * usual) - usual), 0.25)
    return pulls


class AdaptiveFaultDetection(SeriesDetector):
    """The score is the sum of the last pulls on the mixture's means, in its own deviations."""

    min_referent = 12

    components: int = Field(2, ge=1, le=8)
    rate: float = Field(0.005, gt=0, lt=0.5)
    points: int = Field(10, ge=1, le=1000)
    threshold: float = Field(5, gt=0)

    @property
    def cut(self) -> float:
        return self.threshold

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        pulls = _mean_movements(values, referent_rows, self.components, self.rate, min_change / 10)
        return np.asarray(np.abs(np.convolve(pulls, np.ones(self.points))[: len(values)]) / np.sqrt(self.points))
