"""Scoring a detector point by point, as the papers do."""

import numpy as np

from meshsift.conf.times import DAY
from meshsift.models import SeriesDetector
from meshsift.models.compiled import Array

_APART = 6  # flags closer than this many samples are one alarm


def alarms(detector: SeriesDetector, times: Array, values: Array, learning_days: float, factor: float = 1) -> Array:
    """First and last index of each run of flags after the learning period."""
    learnt = int(np.searchsorted(times, times[0] + learning_days * DAY))
    flagged = learnt + np.flatnonzero(detector.trace(times, values, learnt, 0.0)[learnt:] > detector.cut * factor)
    runs = np.split(flagged, np.flatnonzero(np.diff(flagged) > _APART) + 1) if len(flagged) else []
    return np.array([(run[0], run[-1]) for run in runs], int).reshape(-1, 2)


def judge(runs: Array, events: list[tuple[int, int]], grace: int = _APART) -> tuple[list[int], int]:
    """The delay in samples of each event caught, and the false alarms. An alarm must begin near or in an event."""
    delays, explained = [], np.zeros(len(runs), bool)
    for first, last in events:
        within = (runs[:, 0] >= first - _APART) & (runs[:, 0] <= last + grace)
        explained |= within
        delays += [max(int(runs[within, 0].min()) - first, 0)] if within.any() else []
    return delays, int((~explained).sum())
