"""The level of some links over a period."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ...conf import Settings
from ...conf.times import DAY, HOUR
from ...models.changes.steps import size_of
from ...models.compiled import Array
from ...models.levels import medians
from ..evidence.readings import scale_of
from ..measurements.mesh import METRICS, Link, Source
from ..places.pooled import read_metric
from ..records.encoding import rounded
from ..standing.levels import Levels, midnight, next_midnight
from ..store.levels import StoredLevels

SourceFrom = Callable[[int, bool], Source]  # one that reaches back to a time; of throughput, or of the other metrics
_LATEST = 6 * HOUR  # of delay or loss; more would not change a median, and takes long to read


def how_much_worse(level: float, before: float, metric: str, settings: Settings) -> float:
    """In smallest changes that matter."""
    return size_of(level, before, scale_of(metric, settings))


def middle(values: Array | Sequence[float]) -> float | None:
    known = np.asarray(values, float)[np.isfinite(values)]
    return rounded(float(np.median(known))) if len(known) else None


class Meter:
    """Each answer has a number for each link, which is NaN where it had no test."""

    def __init__(self, levels: StoredLevels | None, source: SourceFrom | None = None) -> None:
        self._read, self._source = cache(levels.read) if levels else None, source

    def daily(self, links: Sequence[Link], metric: str, start: int, end: int) -> Array:
        """The median of the days that reach into the period."""
        days = self._read(start, end) if self._read else Levels.empty([], start, start)
        found = np.append(medians(days.level(metric).astype(float), lower=metric == "packet_loss"), np.nan)
        return np.asarray(found[[days.numbers.get(link.key, -1) for link in links]])

    def between(self, links: Sequence[Link], metric: str, start: int, end: int) -> Array:
        """From the daily levels where the period has whole days, and else from the measurements."""
        first, last, sparse = next_midnight(start), midnight(end), metric == "throughput"
        found = np.full(len(links), np.nan)
        if last - first >= 2 * DAY:
            found = self.daily(links, metric, first, last)
        if np.isfinite(found).any() or not (self._source and links and start < end):
            return found
        start = start if sparse else max(start, end - _LATEST)
        mesh = read_metric(self._source(start, sparse), links, metric, start, end)
        for number in range(len(links)):
            if len(values := mesh.series(number, METRICS.index(metric), start, end)[1]):
                found[number] = values.mean() if metric == "packet_loss" else np.median(values)
        return found
