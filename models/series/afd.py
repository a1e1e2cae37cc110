"""Adaptive fault detection (after Hajji 2005): a Gaussian mixture fitted online, and a test on how its means move.

Each point *pulls* the mixture's means towards itself. While nothing changes the pulls cancel; after a change they add
up.
"""

import numpy as np
from pydantic import Field

from ..base import NOISE_PER_CHANGE, SeriesDetector
from ..compiled import Array, kernel
from ..numeric import mean_and_deviation, range_quantile, resolution

_NARROWEST = 20  # no component's deviation is more than this many times under the referent's
_FURTHEST = 200.0  # in squared deviations; further away, every component's density would be 0
_LEAST_SHARE = 0.05  # of a component, so that none dies
_HIGHEST_GAIN = 0.5  # one point moves a mean at most this share of the way to itself
_STRONGEST_PULL = 6.0  # in usual pulls
_STRONGEST_LEARNT = 9  # a squared pull counts for at most this many usual ones, when the usual one is updated
_LEAST_USUAL_SQUARE = 0.25


@kernel
def _mean_movements(values: Array, referent_rows: int, components: int, rate: float, floor: float) -> Array:
    """Return each point's pull on the means, in units of the usual pull.

    The components start at evenly spaced quantiles of the referent, and learn from each point at `rate`. None gets a
    deviation under `floor`.
    """
    centre, deviation = mean_and_deviation(values, 0, referent_rows)
    least_deviation = max(floor, resolution(centre), deviation / _NARROWEST)
    least_variance = least_deviation * least_deviation
    shares = np.full(components, 1 / components)
    variances = np.full(components, max(deviation, least_deviation) ** 2)
    means = np.empty(components)
    for component in range(components):
        means[component] = range_quantile(values, 0, referent_rows, (component + 0.5) / components)

    pulls = np.zeros(len(values))
    densities = np.empty(components)
    usual_square = 1.0
    for index in range(len(values)):
        total_density = 0.0
        for component in range(components):
            distance = min((values[index] - means[component]) ** 2 / variances[component], _FURTHEST)
            densities[component] = shares[component] / np.sqrt(variances[component]) * np.exp(-distance / 2)
            total_density += densities[component]

        pull = 0.0
        for component in range(components):
            responsibility = densities[component] / total_density  # the probability that the point is this one's
            offset = values[index] - means[component]
            pull += responsibility * offset / np.sqrt(variances[component])
            shares[component] = max(shares[component] + rate * (responsibility - shares[component]), _LEAST_SHARE)
            gain = min(rate * responsibility / shares[component], _HIGHEST_GAIN)
            means[component] += gain * offset
            variance = variances[component] + gain * (offset * offset - variances[component])
            variances[component] = max(variance, least_variance)

        pulls[index] = min(max(pull / np.sqrt(usual_square), -_STRONGEST_PULL), _STRONGEST_PULL)
        square = min(pull * pull, _STRONGEST_LEARNT * usual_square)
        usual_square = max(usual_square + rate * (square - usual_square), _LEAST_USUAL_SQUARE)
    return pulls


class AdaptiveFaultDetection(SeriesDetector):
    """The score is the sum of the last `points` pulls on the mixture's means, in deviations of such a sum."""

    min_referent = 12

    components: int = Field(2, ge=1, le=8)
    """How many Gaussians the mixture has."""

    rate: float = Field(0.005, gt=0, lt=0.5)
    """How fast the mixture learns."""

    points: int = Field(10, ge=1, le=1000)
    """How many of the latest pulls are summed."""

    threshold: float = Field(5, gt=0)
    """A sum of this many deviations is flagged."""

    @property
    def cut(self) -> float:
        return self.threshold

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        pulls = _mean_movements(values, referent_rows, self.components, self.rate, min_change / NOISE_PER_CHANGE)
        trailing_sums = np.convolve(pulls, np.ones(self.points))[: len(values)]
        return np.asarray(np.abs(trailing_sums) / np.sqrt(self.points))
