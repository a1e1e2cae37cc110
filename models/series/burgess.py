"""Burgess's two-dimensional time: a decaying mean and variance for each time of the week."""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import DAY, HOUR, cadence, resolution


@kernel
def _deviations(times: Array, values: Array, slots: int, slot_weight: float, recent_weight: float) -> Array:
    scores = np.zeros(len(values))
    seen, means, variances = np.zeros(slots + 1), np.zeros(slots + 1), np.zeros(slots + 1)  # the last: any time
    for at in range(len(values)):
        slot = times[at] // HOUR % slots
        if seen[slots] >= 10:
            variance = (variances[slot] + variances[slots]) / 2 if seen[slot] >= 3 else variances[slots]
            mean = means[slot] if seen[slot] >= 3 else means[slots]
            scores[at] = abs(values[at] - mean) / max(np.sqrt(variance), resolution(mean))
        for cell, least in ((slot, slot_weight), (slots, recent_weight)):
            seen[cell] += 1
            weight, step = max(1 / seen[cell], least), values[at] - means[cell]
            means[cell] += weight * step
            variances[cell] = (1 - weight) * (variances[cell] + weight * step * step)
    return scores


class Burgess(SeriesDetector):
    """The score is a point's distance from its hour of the week, in that hour's and the last day's deviations."""

    finds = "spike"
    min_referent = 12

    period_days: int = Field(7, ge=1, le=7)
    memory: float = Field(0.6, gt=0, lt=1)  # the weight that earlier periods keep
    threshold: float = Field(4, gt=0)

    @property
    def cut(self) -> float:
        return self.threshold

    @property
    def history_ms(self) -> int:
        return 2 * self.period_days * DAY + DAY

    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        step = cadence(times, 0, referent_rows)
        return _deviations(
            times, values, 24 * self.period_days, 1 - self.memory ** min(step / HOUR, 1), min(step / DAY, 0.05)
        )
