"""Measures the level of some links over a period, from the daily levels or from the measurements themselves."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ...conf import Settings
from ...conf.times import DAY, HOUR
from ...models.changes.steps import size_of
from ...models.compiled import Array
from ..evidence.readings import scale_of
from ..measurements.mesh import METRICS, Link, Source
from ..places.pooled import read_metric
from ..records.encoding import rounded
from ..standing.levels import midnight, next_midnight
from ..store.levels import StoredLevels
from .levels import PeriodLevels

# This gives a source that reaches back to a time. The flag says whether throughput is wanted, or delay and loss.
SourceFrom = Callable[[int, bool], Source]

_SHORTEST_BY_DAYS = 2 * DAY  # The daily levels answer for a period that holds this much in whole days.
_LONGEST_DENSE_READ = 6 * HOUR  # More delay or loss than this would not change a median, and takes long to read.


def how_much_worse(level: float, before: float, metric: str, settings: Settings) -> float:
    """Return how much worse the level is than before, in multiples of the smallest change that matters."""
    return size_of(level, before, scale_of(metric, settings))


def middle(values: Array | Sequence[float]) -> float | None:
    """Return the rounded median of the values that are not NaN, or None if there are none."""
    measured = np.asarray(values, float)[np.isfinite(values)]
    if not len(measured):
        return None
    return rounded(float(np.median(measured)))


class Meter:
    """Gives the level of links over a period. Each answer has a number for each link, or NaN where it had no test."""

    def __init__(self, levels: StoredLevels | None, source: SourceFrom | None = None) -> None:
        self._stored = levels
        self._source = source
        self._levels_of = cache(self._read_levels)

    def _read_levels(self, start: int, end: int) -> PeriodLevels:
        return PeriodLevels(self._stored.read(start, end)) if self._stored else PeriodLevels.none()

    def daily(self, links: Sequence[Link], metric: str, start: int, end: int) -> Array:
        """Return the median of the daily levels of the days that reach into the period."""
        return self._levels_of(start, end).of(links, metric)

    def between(self, links: Sequence[Link], metric: str, start: int, end: int) -> Array:
        """Return the level from the period's whole days if there are enough of them, and else from the measurements."""
        first_midnight = next_midnight(start)
        last_midnight = midnight(end)
        if last_midnight - first_midnight >= _SHORTEST_BY_DAYS:
            levels = self.daily(links, metric, first_midnight, last_midnight)
            if np.isfinite(levels).any():
                return levels
        return self._from_measurements(links, metric, start, end)

    def _from_measurements(self, links: Sequence[Link], metric: str, start: int, end: int) -> Array:
        """Return the median of the measurements, or for loss their mean. Of delay and loss only the latest are read."""
        levels = np.full(len(links), np.nan)
        if not self._source or not links or start >= end:
            return levels
        is_throughput = metric == "throughput"
        if not is_throughput:
            start = max(start, end - _LONGEST_DENSE_READ)
        mesh = read_metric(self._source(start, is_throughput), links, metric, start, end)
        for number in range(len(links)):
            _, values = mesh.series(number, METRICS.index(metric), start, end)
            if len(values):
                levels[number] = values.mean() if metric == "packet_loss" else np.median(values)
        return levels
