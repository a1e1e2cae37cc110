"""The Kolmogorov-Smirnov distance between the latest points and as many before them."""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..changes.runs import LOOKBACK
from ..compiled import Array, kernel
from ..numeric import cadence


@kernel
def sliding_distance(values: Array, side: int, start: int) -> Array:
    """Both samples stay merged in one sorted window, so a step costs one insertion and one scan."""
    scores, first = np.zeros(len(values)), max(start + 1 - 2 * side, 0)
    ranked, origin, size = np.full(2 * side + 1, np.inf), np.zeros(2 * side, np.int64), 0
    for at in range(first, len(values)):
        hole = size
        if size == 2 * side:
            hole = 0
            while origin[hole] != at - size:
                hole += 1
        else:
            size += 1
        while hole + 1 < size and ranked[hole + 1] < values[at]:
            ranked[hole], origin[hole], hole = ranked[hole + 1], origin[hole + 1], hole + 1
        while hole > 0 and ranked[hole - 1] > values[at]:
            ranked[hole], origin[hole], hole = ranked[hole - 1], origin[hole - 1], hole - 1
        ranked[hole], origin[hole] = values[at], at
        if size == 2 * side:
            lead = widest = 0
            for position in range(size):
                lead += 2 * (origin[position] > at - side) - 1
                widest = max(widest, abs(lead) * (ranked[position] != ranked[position + 1]))
            scores[at] = widest / side
    return scores


class KolmogorovSmirnov(SeriesDetector):
    min_referent = 20
    is_slow = True

    points: int = Field(100, ge=5, le=100_000)  # on each side; half the referent where that is fewer
    threshold: float = Field(0.7, gt=0, lt=1)

    @property
    def cut(self) -> float:
        return self.threshold

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        side = min(self.points, referent_rows // 2)
        if min_change:  # it is asked about a change, which stays in sight for only so long
            side = min(side, max(int(LOOKBACK / cadence(times, 0, referent_rows)), self.min_referent))
        return sliding_distance(values, side, referent_rows)
