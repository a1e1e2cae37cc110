"""Logg and Cottrell's Plateau: outliers gather in a trigger buffer until it is full.

A point that lies too many deviations beyond the mean of the *history* is an outlier, and joins the *trigger buffer*.
Any other point joins the history, and takes the oldest outlier out of the buffer. A full buffer is an event if its
mean differs enough from the history's.
"""

import numpy as np
from pydantic import Field

from ..base import SeriesDetector
from ..compiled import Array, kernel
from ..numeric import HOUR, cadence, resolution

_FEWEST_TRIGGERS = 3
_LONGEST_HISTORY = 10_000_000  # points


@kernel
def _score_one_side(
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
    """Raise `scores` to each point's score for a rise, or for a fall if `sign` is -1.

    The change asked for is `min_change`. If that is 0, it is a `share` of the point's entry in `levels`, or of the
    history's mean if `levels` is empty.
    """
    history = np.zeros(history_size)  # a ring
    stored = 0  # how many points have ever joined it
    total = 0.0
    squares = 0.0
    triggers = np.zeros(len(values))  # the buffer is `triggers[oldest:stop]`
    oldest = 0
    stop = 0
    trigger_total = 0.0
    for index in range(len(values)):
        value = sign * (values[index] - values[0])  # centred, to keep the squares exact
        size = min(stored, history_size)
        mean = total / max(size, 1)
        deviation = np.sqrt(max(squares / max(size, 1) - mean * mean, 0.0))
        is_outlier = size >= trigger_size and value > mean + deviations * deviation + resolution(values[index])
        if is_outlier:
            triggers[stop] = value
            trigger_total += value
            stop += 1
        elif stop > oldest:
            trigger_total -= triggers[oldest]
            oldest += 1

        waiting = stop - oldest
        is_full = waiting == trigger_size
        if waiting:
            level = levels[index] if len(levels) else sign * mean + values[0]
            asked = min_change or max(share * abs(level), resolution(level))
            change = (trigger_total / waiting - mean) / asked
            score = change if is_full else min(change, 1) * waiting / trigger_size
            scores[index] = max(scores[index], score)
        if is_outlier and not is_full:
            continue

        # A full buffer joins the history, event or not: that is how Plateau learns a new level.
        joining = trigger_size if is_full else 1
        for number in range(joining):
            entering = triggers[oldest + number] if is_full else value
            leaving = history[stored % history_size]
            total = total + entering - leaving
            squares = squares + entering * entering - leaving * leaving
            history[stored % history_size] = entering
            stored += 1
        if is_full:
            oldest = stop
            trigger_total = 0.0


class Plateau(SeriesDetector):
    """A full buffer scores its change over the change asked for; one that is still filling scores under 1."""

    is_slow = True

    history_hours: float = Field(24, gt=0, le=1000)
    """How much normal time the history buffer holds."""

    trigger_hours: float = Field(3, gt=0, le=1000)
    """How much unusual time fills the trigger buffer."""

    deviations: float = Field(2, gt=0)
    """A point this many deviations from the history's mean is a trigger."""

    change: float = Field(0.33, gt=0)
    """The share of the level by which the mean must move. The verdict's smallest change replaces it."""

    @property
    def cut(self) -> float:
        return 1.0

    def trace(
        self, times: Array, values: Array, referent_rows: int, min_change: float, levels: Array | None = None
    ) -> Array:
        """Score each point. Where the values are residuals, `levels` holds what the change is a share of."""
        step = cadence(times, 0, referent_rows)
        trigger_size = max(round(self.trigger_hours * HOUR / step), _FEWEST_TRIGGERS)
        history_size = min(max(round(self.history_hours * HOUR / step), 2 * trigger_size), _LONGEST_HISTORY)
        if levels is None:
            levels = np.zeros(0)
        scores = np.zeros(len(values))
        for sign in (1.0, -1.0):
            _score_one_side(
                values, levels, sign, history_size, trigger_size, self.deviations, self.change, min_change, scores
            )
        return scores
