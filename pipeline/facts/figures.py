"""A figure is a measured value that knows its unit, its period and its number of tests."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...conf.times import iso
from ...models.compiled import Array
from ..records import wording
from ..records.encoding import Json, rounded
from ..records.vocabulary import Metric

_UNITS: dict[Metric, str] = {"delay": "ms", "packet_loss": "fraction", "throughput": "bit/s"}


class Tests(NamedTuple):
    """The tests of one series, in order of time."""

    metric: Metric
    times: Array
    values: Array


@dataclass(frozen=True, kw_only=True)
class Figure:
    """The level of a series' tests from `start` up to, but not including, `end`."""

    metric: Metric
    value: float
    start: int
    end: int
    tests: int
    begins_with_only_test: bool = False  # Its period was stretched back to the last test.

    def as_latest_in_words(self) -> str:
        """Write a figure from `latest_figure` with its period, as in "81 Mbit/s in the last 60 min", or "5 h ago"."""
        level = wording.quantity(self.value, self.metric)
        length = wording.duration(self.end - self.start)
        return f"{level} {length} ago" if self.begins_with_only_test else f"{level} in the last {length}"

    def to_json(self) -> Json:
        return {
            "value": rounded(self.value),
            "unit": _UNITS[self.metric],
            "from": iso(self.start),
            "to": iso(self.end),
            "tests": self.tests,
        }


def figure_of(tests: Tests, start: int, end: int) -> Figure | None:
    """Return the median of the period's tests, or None if it has none.

    Loss gets the mean, since most tests lose nothing even on a lossy link.
    """
    values = tests.values[(tests.times >= start) & (tests.times < end)].astype(float)
    if not len(values):
        return None
    level = values.mean() if tests.metric == "packet_loss" else np.median(values)
    return Figure(metric=tests.metric, value=float(level), start=start, end=end, tests=len(values))


def latest_figure(tests: Tests, time: int, length: int) -> Figure | None:
    """Return the level of the last `length` ms before a time. If no test ran then, it reaches back to the last one."""
    earlier_times = tests.times[tests.times < time]
    if not len(earlier_times):
        return None
    last_test = int(earlier_times[-1])
    if last_test >= time - length:
        return figure_of(tests, time - length, time)
    stretched = figure_of(tests, last_test, time)
    return stretched and replace(stretched, begins_with_only_test=True)
