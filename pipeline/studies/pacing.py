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
        """Pack at least one series. They are sorted by name, so that no result depends on the order given."""
        ordered = sorted(series, key=lambda feature: feature.name)
        return cls(
            series=ordered,
            offsets=offsets_of(np.array([len(feature.times) for feature in ordered])),
            times=np.concatenate([feature.times for feature in ordered], dtype=np.int64),
            values=np.concatenate([feature.values for feature in ordered], dtype=np.float64),
            reaches=np.array([_reach_of(feature.metric, settings) for feature in ordered]),
        )


def _reach_of(metric: StudyMetric | None, settings: Settings) -> int:
    """Return how far back a window reads a series.

    That is as far as a tick reads, so that a study gives the same on the service's cache as on a file. The oldest day
    of traceroutes only serves to judge the later ones.
    """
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
        is_in_group = np.array([feature.metric in metrics for feature in packed.series])
        known_cadences = cadences[is_in_group & ~np.isnan(cadences)]
        if len(known_cadences):
            row_length = _row_length(float(np.median(known_cadences)), history)
            return Pace(row_length, rows=history // row_length)
    return None


def _row_length(cadence: float, history: int) -> int:
    """Round a cadence up to one of the usual lengths, and further if the history would have too many rows."""
    shortest = max(_SLACK * cadence, history / _MOST_ROWS)
    return next((length for length in _ROW_LENGTHS if length >= shortest), _ROW_LENGTHS[-1])
