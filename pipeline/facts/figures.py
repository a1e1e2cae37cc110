"""A figure is a measured value that knows its unit, its period and its number of tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...conf.times import iso
from ...models.compiled import Array
from ..records import wording
from ..records.encoding import Json, rounded
from ..records.vocabulary import Metric, Word


class Statistic(Word):
    """How a figure's value follows from the tests of its period."""

    MEDIAN = "median"
    MEAN = "mean"
    MEDIAN_OF_DAYS = "median_of_days"  # It is the median of the daily levels. For loss, the better middle day counts.
    MEDIAN_OF_LINKS = "median_of_links"  # It is the median of several links' figures.
    RECORDED = "recorded"  # It is the level that a tick stored in an interval. Its tests were not counted.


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
    tests: int | None  # It is None only for a recorded level.
    statistic: Statistic = Statistic.MEDIAN
    begins_with_only_test: bool = False  # Its period was stretched back to the last test.

    @property
    def is_recorded(self) -> bool:
        return self.statistic == Statistic.RECORDED

    @property
    def in_words(self) -> str:
        """Its value with its unit, such as "81 Mbit/s"."""
        return wording.quantity(self.value, self.metric)

    def as_latest_in_words(self) -> str:
        """Write a figure from `latest_figure` with its period, as in "81 Mbit/s in the last 60 min", or "5 h ago"."""
        level = self.in_words
        length = wording.duration(self.end - self.start)
        return f"{level} {length} ago" if self.begins_with_only_test else f"{level} in the last {length}"

    def to_json(self) -> Json:
        return {
            "value": rounded(self.value),
            "unit": wording.UNITS[self.metric],
            "from": iso(self.start),
            "to": iso(self.end),
            "tests": self.tests,
            "statistic": str(self.statistic),
        }


def figure_of(tests: Tests, start: int, end: int) -> Figure | None:
    """Return the median of the period's tests, or None if it has none.

    Loss gets the mean, since most tests lose nothing even on a lossy link.
    """
    values = tests.values[(tests.times >= start) & (tests.times < end)].astype(float)
    if not len(values):
        return None
    figure = partial(Figure, metric=tests.metric, start=start, end=end, tests=len(values))
    if tests.metric == "packet_loss":
        return figure(value=float(values.mean()), statistic=Statistic.MEAN)
    return figure(value=float(np.median(values)))


def median_of_links(figures: Sequence[Figure | None]) -> Figure | None:
    """Return the median of several links' figures of one metric, or None if no link has one.

    Recorded levels are never mixed with measured ones. They count only if there is nothing else.
    """
    measured = [figure for figure in figures if figure and not figure.is_recorded]
    known = measured or [figure for figure in figures if figure]
    if not known:
        return None
    return Figure(
        metric=known[0].metric,
        value=float(np.median([figure.value for figure in known])),
        start=min(figure.start for figure in known),
        end=max(figure.end for figure in known),
        tests=sum(figure.tests or 0 for figure in measured) if measured else None,
        statistic=Statistic.MEDIAN_OF_LINKS if measured else Statistic.RECORDED,
    )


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
