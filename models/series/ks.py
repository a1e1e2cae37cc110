"""The Kolmogorov-Smirnov distance between the latest points and as many before them.

That distance is the widest gap between the two samples' distribution functions, from 0 to 1.
"""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..changes.runs import LOOKBACK
from ..compiled import Array, kernel
from ..numeric import cadence


@kernel
def sliding_distance(values: Array, side: int, start: int) -> Array:
    """Return for each point from index `start` on the distance between the `side` points up to it and those before.

    It is 0 where there are too few points. Both samples stay merged in one sorted window, so a point costs one
    insertion and one scan.
    """
    full = 2 * side
    scores = np.zeros(len(values))
    window = np.full(full + 1, np.inf)  # in rising order; the extra entry differs from the highest value
    origins = np.zeros(full, np.int64)  # the index in `values` of each entry
    size = 0
    for index in range(max(start + 1 - full, 0), len(values)):
        # Make a hole: at the oldest point, or at the end while the window is still filling.
        if size == full:
            hole = 0
            while origins[hole] != index - full:
                hole += 1
        else:
            hole = size
            size += 1

        # Move the hole up or down to where the new value belongs.
        value = values[index]
        while hole + 1 < size and window[hole + 1] < value:
            window[hole] = window[hole + 1]
            origins[hole] = origins[hole + 1]
            hole += 1
        while hole > 0 and window[hole - 1] > value:
            window[hole] = window[hole - 1]
            origins[hole] = origins[hole - 1]
            hole -= 1
        window[hole] = value
        origins[hole] = index
        if size < full:
            continue

        lead = 0  # of the later sample over the earlier, among the values so far
        widest = 0
        for position in range(full):
            is_later = origins[position] > index - side
            lead += 2 * is_later - 1
            ends_tie = window[position] != window[position + 1]  # a gap counts only between distinct values
            widest = max(widest, abs(lead) * ends_tie)
        scores[index] = widest / side
    return scores


class KolmogorovSmirnov(SeriesDetector):
    """The score is the distance between the latest `points` and as many before them. It is blind to a change's size."""

    min_referent = 20
    is_slow = True

    points: int = Field(100, ge=5, le=100_000)
    """How many points are on each side. Half of the referent is used where that is fewer."""

    threshold: float = Field(0.7, gt=0, lt=1)
    """A distance above this is flagged."""

    @property
    def cut(self) -> float:
        return self.threshold

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        side = min(self.points, referent_rows // 2)
        if min_change:  # it is asked about a change that a search found, which stays in sight only for the lookback
            points_in_lookback = int(LOOKBACK / cadence(times, 0, referent_rows))
            side = min(side, max(points_in_lookback, self.min_referent))
        return sliding_distance(values, side, referent_rows)
