"""Burgess's two-dimensional time: a decaying mean and variance for each time of the week."""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, cadence, resolution

_FEWEST_POINTS = 10  # before any point is scored
_FEWEST_IN_SLOT = 3  # before an hour's own statistics are used
_HIGHEST_RECENT_WEIGHT = 0.05  # of one point in the statistics of any time, however sparse the series


@kernel
def _deviations(times: Array, values: Array, slots: int, slot_weight: float, recent_weight: float) -> Array:
    """Return how many deviations each point lies from the earlier points of its *slot*, its hour in a period.

    A period has `slots` hours. One more cell holds the statistics of any time. Its variance is averaged with the
    slot's, and it stands in for a slot with too few points. A cell weighs its points equally, until a new one would
    weigh less than `slot_weight`, or `recent_weight` for the cell of any time.
    """
    any_time = slots
    counts = np.zeros(slots + 1)
    means = np.zeros(slots + 1)
    variances = np.zeros(slots + 1)
    scores = np.zeros(len(values))
    for index in range(len(values)):
        slot = times[index] // HOUR % slots
        if counts[any_time] >= _FEWEST_POINTS:
            if counts[slot] >= _FEWEST_IN_SLOT:
                mean = means[slot]
                variance = (variances[slot] + variances[any_time]) / 2
            else:
                mean = means[any_time]
                variance = variances[any_time]
            scores[index] = abs(values[index] - mean) / max(np.sqrt(variance), resolution(mean))

        for cell, least_weight in ((slot, slot_weight), (any_time, recent_weight)):
            counts[cell] += 1
            weight = max(1 / counts[cell], least_weight)
            offset = values[index] - means[cell]
            means[cell] += weight * offset
            variances[cell] = (1 - weight) * (variances[cell] + weight * offset * offset)
    return scores


class Burgess(SeriesDetector):
    """The score is a point's distance from its hour of the week, in that hour's and the last day's deviations."""

    finds = "spike"
    min_referent = 12

    period_days: int = Field(7, ge=1, le=7)
    """The length of the period whose hours are learnt."""

    memory: float = Field(0.6, gt=0, lt=1)
    """The weight that earlier periods keep."""

    threshold: float = Field(4, gt=0)
    """A point this many deviations from what is usual is flagged."""

    @property
    def cut(self) -> float:
        return self.threshold

    @property
    def history_ms(self) -> int:
        return 2 * self.period_days * DAY + DAY

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        step = cadence(times, 0, referent_rows)
        slots = self.period_days * DAY // HOUR
        slot_weight = 1 - self.memory ** min(step / HOUR, 1)  # the points of one hour together leave `memory`
        recent_weight = min(step / DAY, _HIGHEST_RECENT_WEIGHT)
        return _deviations(times, values, slots, slot_weight, recent_weight)
