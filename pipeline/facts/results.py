"""When tests that had stopped gave a result again.

No measurement is read for this. The daily levels say on which day results came, and that day's ticks say at which hour.
"""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...conf.times import DAY
from ...models.compiled import Array
from ..measurements.mesh import METRICS, Link
from ..memo import MUTED, SeriesState
from ..records.series import LinkKey
from ..records.vocabulary import Metric
from ..standing.levels import midnight
from ..store.store import Store

_JUDGED = (SeriesState.WELL, SeriesState.UNWELL, SeriesState.BAD)


class SomeSeries(NamedTuple):
    """The series of some metrics on some links."""

    links: Sequence[Link]
    metrics: Sequence[Metric]

    @property
    def channels(self) -> list[int]:
        return [METRICS.index(metric) for metric in self.metrics]

    def numbers_in(self, number_by_key: Mapping[LinkKey, int]) -> Array:
        """Return the numbers of those of its links that have one."""
        keys = (link.key for link in self.links)
        return np.array([number_by_key[key] for key in keys if key in number_by_key], np.int64)


class ResultLog:
    """Knows when series had results. `tick_length` is the ms from one tick to the next."""

    def __init__(self, store: Store, tick_length: int) -> None:
        self._store = store
        self._tick_length = tick_length
        self._results_of_day = cache(store.levels.results_of_day)

    @cached_property
    def _numbers_in_levels(self) -> dict[LinkKey, int]:
        return {link.key: number for number, link in enumerate(self._store.levels.links())}

    @cached_property
    def _numbers_in_memos(self) -> dict[LinkKey, int]:
        return {link.key: number for number, link in enumerate(self._store.past.links())}

    def tested_metrics(self, series: SomeSeries, time: int) -> list[Metric]:
        """Return the metrics of which the last tick by that time had any test, on any of the links."""
        ticks = self._store.past.ticks(time - self._tick_length + 1, time)
        is_tested = (self._states(series, ticks) != SeriesState.UNTESTED).any(axis=(0, 1))
        return [metric for metric, was_tested in zip(series.metrics, is_tested, strict=True) if was_tested]

    def silent_until(self, series: SomeSeries, start: int, end: int) -> int:
        """Return for how long series that are silent at `start` stay so, as a time that is at most `end`.

        That is the last tick before the next result on any of them. Where no tick saw that result come, it is the
        midnight before it.
        """
        numbers = series.numbers_in(self._numbers_in_levels)
        first_known_day = self._store.levels.first_day() or start
        for day in range(midnight(max(start, first_known_day)), end, DAY):
            results = self._results_of_day(day)
            has_results = results is not None and results.has_any(numbers, series.channels)
            if results and results.is_whole and not has_results:
                continue
            if last_silent_tick := self._last_tick_before_result(series, max(day, start), min(day + DAY, end)):
                return max(last_silent_tick, start)
            if has_results and start < day and day + DAY <= end:
                return day
        return end

    def _last_tick_before_result(self, series: SomeSeries, start: int, end: int) -> int | None:
        """Return the tick after which a silent series first had a result, among the ticks of a period.

        A tick does not judge a series that is overdue, and shows it as untested once its last result has left the
        history. After that, a new result first shows as unknown, since it has no baseline.
        """
        ticks = self._store.past.ticks(start - self._tick_length + 1, end)
        states = self._states(series, ticks)
        before = states[:-1]
        after = states[1:]
        is_measured_again = ~np.isin(before, _JUDGED) & np.isin(after, _JUDGED)
        has_begun_anew = (before == SeriesState.UNTESTED) & (after == SeriesState.UNKNOWN)
        has_new_result = is_measured_again | has_begun_anew
        positions = np.flatnonzero(has_new_result.any(axis=(1, 2)))
        return ticks[positions[0]] if len(positions) else None

    def _states(self, series: SomeSeries, ticks: Sequence[int]) -> Array:
        """Return the series' states as ticks x links x metrics, whether or not they were muted."""
        all_states = self._store.past.states(ticks, len(self._numbers_in_memos))
        states = all_states[:, series.numbers_in(self._numbers_in_memos)][:, :, series.channels]
        return np.asarray(states & ~np.uint8(MUTED))
