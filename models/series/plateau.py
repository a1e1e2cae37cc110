"""Logg and Cottrell's Plateau: outliers gather in a trigger buffer until it is full."""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import HOUR, cadence, resolution


@kernel
def _one_side(
    values: Array,
    levels: Array,
    sign: float,
    history_size: int,
    trigger_size: int,
    deviations: float,
    share: float,
    min_change: float,
    scores: Array,
) -> None:
    history, trigger = np.zeros(history_size), np.zeros(len(values))
    stored, oldest, newest, total, squares, trigger_total = 0, 0, 0, 0.0, 0.0, 0.0
    for at in range(len(values)):
        value, size = sign * (values[at] - values[0]), min(stored, history_size)  # centred, to keep the squares exact
        mean = total / max(size, 1)
        deviation = np.sqrt(max(squares / max(size, 1) - mean * mean, 0.0))
        outlier = size >= trigger_size and value > mean + deviations * deviation + resolution(values[at])
        if outlier:
            trigger[newest], newest, trigger_total = value, newest + 1, trigger_total + value
        elif newest > oldest:
            oldest, trigger_total = oldest + 1, trigger_total - trigger[oldest]
        waiting = newest - oldest
        if waiting:
            level = levels[at] if len(levels) else sign * mean + values[0]
            change = (trigger_total / waiting - mean) / (min_change or max(share * abs(level), resolution(level)))
            scores[at] = max(scores[at], change if waiting == trigger_size else min(change, 1) * waiting / trigger_size)
        # A full trigger buffer joins the history, event or not: that is how Plateau learns a new level.
        for index in range(trigger_size if waiting == trigger_size else 0 if outlier else 1):
            entering, leaving = trigger[oldest + index] if outlier else value, history[stored % history_size]
            total, squares = total + entering - leaving, squares + entering * entering - leaving * leaving
            history[stored % history_size], stored = entering, stored + 1
        if waiting == trigger_size:
            oldest, trigger_total = newest, 0.0


class Plateau(SeriesDetector):
    """A full buffer scores its change over the change asked for; one that is filling scores under 1."""

    is_slow = True

    history_hours: float = Field(24, gt=0, le=1000)
    trigger_hours: float = Field(3, gt=0, le=1000)
    deviations: float = Field(2, gt=0)
    change: float = Field(0.33, gt=0)  # a share of the level; the verdict's smallest change replaces it

    @property
    def cut(self) -> float:
        return 1.0

    def trace(
        self, times: Array, values: Array, referent_rows: int, min_change: float, levels: Array | None = None
    ) -> Array:
        """For residuals, `levels` holds what the change is a share of."""
        step, scores = cadence(times, 0, referent_rows), np.zeros(len(values))
        trigger = max(round(self.trigger_hours * HOUR / step), 3)
        history = min(max(round(self.history_hours * HOUR / step), 2 * trigger), 10_000_000)
        for sign in (1.0, -1.0):
            _one_side(
                values,
                np.zeros(0) if levels is None else levels,
                sign,
                history,
                trigger,
                self.deviations,
                self.change,
                min_change,
                scores,
            )
        return scores
