"""Chooses how long a row of a window is, from how often its series are measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...conf import Settings
from ...conf.times import HOUR, MINUTE, SECOND
from ...models.compiled import Array, offsets_of
from ...models.rows import cadences_before
from .paths import LOOKBACK
from .series import LATENCY_METRICS, Series, StudyMetric

_ROW_LENGTHS = (
    *(seconds * SECOND for seconds in (1, 2, 5, 10, 15, 20, 30)),
    *(minutes * MINUTE for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
    *(hours * HOUR for hours in (1, 2, 3, 4, 6, 8, 12, 24)),
)
_SLACK = 0.9  # Tests that come a little less often than once a minute still get rows of a minute.
_MOST_ROWS = 300_000  # Three days of seconds fit.

# The first of these groups that has measurements sets the pace. None stands for the extra series.
_PACEMAKERS = (LATENCY_METRICS, (StudyMetric.THROUGHPUT,), (StudyMetric.PATH,), (None,))


@dataclass(frozen=True)
class PackedSeries:
    """A study's series end to end, as kernels read them."""

    series: Sequence[Series]
    offsets: Array
    times: Array
    values: Array
    reaches: Array  # how far back from its end a window reads each series, in ms

    @classmethod
    def of(cls, series: Sequence[Series], settings: Settings) -> "PackedSeries":
        """Pack at least one series. They are put in the order of their names, so that no result depends on another."""
        ordered = sorted(series, key=lambda one: one.name)
        return cls(
            series=ordered,
            offsets=offsets_of(np.array([len(one.times) for one in ordered])),
            times=np.concatenate([one.times for one in ordered], dtype=np.int64),
            values=np.concatenate([one.values for one in ordered], dtype=np.float64),
            reaches=np.array([_reach_of(one.metric, settings) for one in ordered]),
        )


def _reach_of(metric: StudyMetric | None, settings: Settings) -> int:
    """Return as much history as a tick has read, so that a study gives the same in the service as on a file."""
    if metric in LATENCY_METRICS:
        return settings.history()
    if metric is StudyMetric.PATH:
        return max(settings.history() - LOOKBACK, settings.windows.referent + settings.windows.subject)
    return settings.history("throughput")


@dataclass(frozen=True)
class Pace:
    """How long a window's rows are, and how many of them it may reach back."""

    row_length: int  # ms
    rows: int


def pace_at(end: int, packed: PackedSeries, settings: Settings) -> Pace | None:
    """Return the pace of the window that ends at this time, or None if no series has two samples in its history."""
    for metrics in _PACEMAKERS:
        history = settings.history("throughput" if StudyMetric.THROUGHPUT in metrics else "delay")
        cadences = cadences_before(packed.offsets, packed.times, end - history, end)
        is_in_group = np.array([one.metric in metrics for one in packed.series])
        known_cadences = cadences[is_in_group & ~np.isnan(cadences)]
        if len(known_cadences):
            shortest_row = max(_SLACK * float(np.median(known_cadences)), history / _MOST_ROWS)
            row_length = next((length for length in _ROW_LENGTHS if length >= shortest_row), _ROW_LENGTHS[-1])
            return Pace(row_length, rows=history // row_length)
    return None
