"""The levels of links over some days, from the stored daily levels."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ...models.changes.steps import size_of
from ...models.compiled import Array
from ...models.levels import medians
from ..evidence.readings import scale_of
from ..measurements.mesh import Link
from ..records.encoding import rounded
from ..records.series import UDP, variant_of
from ..records.vocabulary import Metric
from ..standing.levels import Levels, midnight
from ..standing.tuning import WEEK
from ..store.levels import StoredLevels
from .figures import Figure, Statistic

_NO_SUCH_LINK = -1


def level_over_days(daily_levels: Array, metric: str) -> Array:
    """Return each link's median of a table of days x links, or NaN where it had no test.

    For loss, the better of two middle days counts, since one burst can make a whole day's loss.
    """
    return medians(daily_levels.astype(float), lower=metric == "packet_loss")


def how_much_worse(level: float, before: float, metric: str, settings: Settings) -> float:
    """Return how much worse the level is than before, in multiples of the smallest change that matters."""
    return size_of(level, before, scale_of(metric, settings))


def end_of_levels_at(stored: StoredLevels, time: int) -> int:
    """Return how far the levels may be read for an answer about that time.

    A stored day cannot be cut in two. If it holds anything later than the time, the answer does without it.
    """
    stored_until = stored.until() or 0
    return stored_until if stored_until <= time else midnight(time)


class LinkGroup(NamedTuple):
    """Where some links stand in the levels. Looking that up is slow, so it is done once for all metrics."""

    usual: Array
    stand_ins: Array  # These are of other kinds of test, such as pings. They count for a metric that no usual link has.


class PeriodLevels:
    """The daily levels of a run of days. A link's level is the median of its days."""

    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        self._by_metric: dict[str, Array] = {}
        self.until = levels.until  # They hold no measurement from this time on.

    @classmethod
    def read(cls, stored: StoredLevels, start: int, end: int) -> Self:
        """Read the days that reach into a period, without any that hold something later than its end."""
        until = end_of_levels_at(stored, end)
        if until <= start:
            return cls.none()
        return cls(stored.read(start, until))

    @classmethod
    def of_week(cls, stored: StoredLevels | None, time: int) -> Self:
        """Read the last seven days that had levels at that time."""
        until = end_of_levels_at(stored, time) if stored else 0
        if not stored or not until:
            return cls.none()
        last_day = midnight(until - 1)
        return cls(stored.read(last_day - (WEEK - 1) * DAY, until))

    @classmethod
    def none(cls) -> Self:
        return cls(Levels.empty([], 0, 0))

    @cached_property
    def is_empty(self) -> bool:
        return not self._levels.table.any()

    def numbers_of(self, links: Sequence[Link]) -> Array:
        """Return where each link stands in the levels."""
        numbers = self._levels.numbers
        return np.array([numbers.get(link.key, _NO_SUCH_LINK) for link in links], np.int64)

    def of(self, links: Sequence[Link], metric: str) -> Array:
        """Return each link's level, or NaN where it had no test."""
        return np.asarray(self._level_by_number(metric)[self.numbers_of(links)])

    def has_tests(self, links: Sequence[Link], metric: Metric) -> bool:
        return bool(np.isfinite(self.of(links, metric)).any())

    def group_of(self, links: Sequence[Link]) -> LinkGroup:
        """Return the links as a group. UDP tests are left out, since they send at a rate that was set for them."""
        usual = []
        stand_ins = []
        for link in links:
            variant = variant_of(link.test)
            if not variant:
                usual.append(link)
            elif variant != UDP:
                stand_ins.append(link)
        return LinkGroup(self.numbers_of(usual), self.numbers_of(stand_ins))

    def alone(self, link: Link) -> LinkGroup:
        """Return a group of one link, whatever its kind of test."""
        return LinkGroup(self.numbers_of([link]), self.numbers_of([]))

    def typical(self, group: LinkGroup, metric: Metric) -> Figure | None:
        """Return the median of the group's levels, or None if none of its links was tested."""
        return self._median_of(group.usual, metric) or self._median_of(group.stand_ins, metric)

    def _median_of(self, numbers: Array, metric: Metric) -> Figure | None:
        numbers = numbers[numbers != _NO_SUCH_LINK]
        tests = self._levels.column(metric, "tests")[:, numbers]
        return self.figure(metric, self._level_by_number(metric)[numbers], tests)

    def daily(self, links: Sequence[Link], metric: str) -> tuple[Array, Array]:
        """Return the levels and the numbers of tests as days x links. A level is NaN on a day without tests."""
        numbers = self.numbers_of(links)
        is_known = numbers != _NO_SUCH_LINK
        tests = np.zeros((len(self._levels.days), len(links)))
        levels = np.zeros_like(tests)
        tests[:, is_known] = self._levels.column(metric, "tests")[:, numbers[is_known]]
        levels[:, is_known] = self._levels.column(metric, "level")[:, numbers[is_known]]
        return np.where(tests > 0, levels, np.nan), tests

    def figure(self, metric: Metric, link_levels: Array, tests: Array) -> Figure | None:
        """Return the median of some links' levels, as a figure of the days from their first tests to their last.

        `tests` has their numbers of tests, as days x links.
        """
        tested_days = np.flatnonzero(tests.any(axis=1))
        if not len(tested_days):
            return None
        days = self._levels.days
        return Figure(
            metric=metric,
            value=rounded(float(np.median(link_levels[np.isfinite(link_levels)]))),
            start=days[tested_days[0]],
            end=min(days[tested_days[-1]] + DAY, self.until),
            tests=int(tests.sum(dtype=float)),
            statistic=Statistic.MEDIAN_OF_LINKS if tests.shape[1] > 1 else Statistic.MEDIAN_OF_DAYS,
        )

    def _level_by_number(self, metric: str) -> Array:
        """Return the level of every link, and then a NaN, which `_NO_SUCH_LINK` indexes."""
        if metric not in self._by_metric:
            self._by_metric[metric] = np.append(level_over_days(self._levels.level(metric), metric), np.nan)
        return self._by_metric[metric]
