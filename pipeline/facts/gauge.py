"""Reads the figures of some links over a period, from their tests or from their daily levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...conf import Settings
from ...conf.times import DAY, HOUR
from ...models.compiled import Array
from ..measurements.mesh import METRICS, Link, Source
from ..places.pooled import read_metric
from ..records.vocabulary import Metric
from ..standing.levels import Levels, levels_of, midnight, next_midnight
from ..standing.survey import last_week
from ..standing.tuning import WEEK
from ..store.levels import StoredLevels
from .figures import Figure, Statistic, Tests, figure_of, latest_figure
from .levels import PeriodLevels, end_of_levels_at, level_over_days

# It gives a source that reaches back to a time, or None if there is none. The flag says whether it is for throughput.
SourceOrNone = Callable[[int, bool], Source | None]
Figures = list[Figure | None]  # There is one for each link that was asked for, or None where it had no test.

_LONGEST_DENSE_READ = DAY  # More tests of delay or loss than this take too long to read.
_LATEST_DENSE_READ = 6 * HOUR  # A series of delay or loss that has been silent for longer has no latest figure.
_FEWEST_WHOLE_DAYS = 2  # With so many, the daily levels answer for a long period.


def reach_of_latest(metric: Metric, settings: Settings) -> int:
    """Return how many ms before a tick are read to find a series' latest tests."""
    if metric == "throughput":
        return settings.history(metric)
    return max(_LATEST_DENSE_READ, settings.windows.subject)


class Gauge:
    """Gives figures of the time before a tick. A figure states the part of the asked period that it rests on."""

    def __init__(self, source: SourceOrNone, levels: StoredLevels | None, tick: int, settings: Settings) -> None:
        self.tick = tick
        self.settings = settings
        self._source = source
        self._stored_levels = levels
        self._read_levels = cache(levels.read) if levels else None

    def figures(self, links: Sequence[Link], metric: Metric, start: int, end: int) -> Figures:
        """Return each link's figure for a period.

        Throughput tests are so few that all are read. For a long period of delay or loss, its whole days answer, or
        else its last day.
        """
        end = min(end, self.tick)
        if metric != "throughput":
            if by_days := self._by_several_days(links, metric, start, end):
                return by_days
            start = max(start, end - _LONGEST_DENSE_READ)
        tests_by_link = self._tests(links, metric, start, end)
        if tests_by_link is None:
            return self.daily(links, metric, start, end)
        return [figure_of(tests, start, end) for tests in tests_by_link]

    def standing(self, links: Sequence[Link], metric: Metric, start: int, end: int) -> Figures:
        """Return each link's figure from the daily levels, as the audit has it. With too few days, its tests answer."""
        return self._by_several_days(links, metric, start, end) or self.figures(links, metric, start, end)

    def audited(self, links: Sequence[Link], metric: Metric, audited_at: int) -> Figures:
        """Return each link's figure over the days that an audit judged, so that they agree with its summary.

        Those are the week up to the metric's last test, with as much of the last day as there was.
        """
        levels = self._levels_up_to(min(audited_at, self.tick), links, metric)
        if levels is None:
            return [None for _ in links]
        week = last_week(levels, metric)
        daily_levels, daily_tests = PeriodLevels(levels).daily(links, metric)
        values = level_over_days(daily_levels[week], metric).tolist()
        figures = [
            _figure_of_days(metric, value, levels.days[week], tests_by_day)
            for value, tests_by_day in zip(values, daily_tests[week].T, strict=True)
        ]
        return [figure and replace(figure, end=min(figure.end, levels.until)) for figure in figures]

    def _levels_up_to(self, time: int, links: Sequence[Link], metric: Metric) -> Levels | None:
        """Return the last fortnight's daily levels.

        The stored ones cannot be cut within a day. If they end short of the time, these links' tests answer, where
        they can still be read.
        """
        start = midnight(time) - 2 * WEEK * DAY
        stored_until = end_of_levels_at(self._stored_levels, time) if self._stored_levels else start
        if stored_until < time and (source := self._source(start, metric == "throughput")):
            return levels_of(source, links, start, time)
        if self._read_levels and start < stored_until:
            return self._read_levels(start, stored_until)
        return None

    def _by_several_days(self, links: Sequence[Link], metric: Metric, start: int, end: int) -> Figures | None:
        """Return the figures of the period's whole days, or None if too few of them have levels."""
        if midnight(min(end, self.tick)) - next_midnight(start) < _FEWEST_WHOLE_DAYS * DAY:
            return None
        figures = self.daily(links, metric, start, end)
        day_count = max(((figure.end - figure.start) // DAY for figure in figures if figure), default=0)
        return figures if day_count >= _FEWEST_WHOLE_DAYS else None

    def latest(self, links: Sequence[Link], metric: Metric) -> Figures:
        """Return each link's latest figure at the tick."""
        length = self.settings.windows.subject
        reach = reach_of_latest(metric, self.settings)
        tests_by_link = self._tests(links, metric, self.tick - reach, self.tick)
        if tests_by_link is None:
            return [None for _ in links]
        return [latest_figure(tests, self.tick, length) for tests in tests_by_link]

    def daily(self, links: Sequence[Link], metric: Metric, start: int, end: int) -> Figures:
        """Return the median of each link's daily levels, over the whole days of a period."""
        start = next_midnight(start)
        end = midnight(min(end, self.tick))
        if not self._read_levels or start >= end:
            return [None for _ in links]
        levels = self._read_levels(start, end)
        daily_levels, daily_tests = PeriodLevels(levels).daily(links, metric)
        values = level_over_days(daily_levels, metric).tolist()
        return [
            _figure_of_days(metric, value, levels.days, tests_by_day)
            for value, tests_by_day in zip(values, daily_tests.T, strict=True)
        ]

    def source(self, start: int) -> Source | None:
        """Return a source of traceroutes, delay and loss from that time on, if there is one."""
        return self._source(start, False)

    def _tests(self, links: Sequence[Link], metric: Metric, start: int, end: int) -> list[Tests] | None:
        """Return each link's tests of the period, or None if there is nowhere to read them."""
        if not links or start >= end:
            return None
        source = self._source(start, metric == "throughput")
        if source is None:
            return None
        mesh = read_metric(source, links, metric, start, end)
        channel = METRICS.index(metric)
        return [Tests(metric, *mesh.series(number, channel, start, end)) for number in range(len(links))]


def _figure_of_days(metric: Metric, value: float, days: Sequence[int], tests_by_day: Array) -> Figure | None:
    """Give a link's median of days its period, which runs from its first day with tests to its last."""
    tested_days = np.flatnonzero(tests_by_day)
    if not len(tested_days):
        return None
    return Figure(
        metric=metric,
        value=value,
        start=days[tested_days[0]],
        end=days[tested_days[-1]] + DAY,
        tests=int(tests_by_day.sum()),
        statistic=Statistic.MEDIAN_OF_DAYS,
    )
