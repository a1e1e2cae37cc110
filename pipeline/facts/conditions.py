"""The condition of every series: at one tick, and at its worst in each part of a period.

A condition is what that tick made of the series, with the standing problems and the mutes laid over it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from ...conf.settings import Mute
from ...models.compiled import Array
from ..measurements.mesh import METRICS, Link
from ..memo import MUTED, SeriesState, mark_muted, states_from_records
from ..records.interval import Interval
from ..records.problems import PATTERN_KINDS, Problem, ProblemKind
from ..records.series import LinkKey
from ..records.vocabulary import Metric
from ..store.past import Past
from .periods import Period

MOST_COLUMNS = 96  # A period is cut into at most so many parts.


class LinkCondition(IntEnum):
    """How a series, a link or a site is doing. Where several share a cell, the highest one is shown."""

    UNTESTED = 0
    WELL = 1
    STANDING_PROBLEM = 2  # Nothing has changed, but it has a standing problem.
    MUTED = 3
    UNKNOWN = 4  # Its tests are overdue, or too few for a baseline.
    MUTED_UNWELL = 5
    SILENT = 6  # Its tests have stopped, and an open incident says so.
    UNWELL = 7
    BAD = 8  # It is unwell, with a major severity.


def _under_a_mute(condition: LinkCondition) -> LinkCondition:
    if condition == LinkCondition.UNTESTED:
        return condition
    return LinkCondition.MUTED_UNWELL if condition >= LinkCondition.UNWELL else LinkCondition.MUTED


def _condition_by_stored_state() -> Array:
    table = np.zeros(256, np.uint8)
    for state in SeriesState:
        table[state] = LinkCondition[state.name]
        table[state | MUTED] = _under_a_mute(LinkCondition[state.name])
    return table


_BY_STORED_STATE = _condition_by_stored_state()
_UNDER_A_MUTE = np.array([_under_a_mute(condition) for condition in LinkCondition], np.uint8)


@dataclass(frozen=True)
class LinkState:
    """One link at one tick."""

    shown: LinkCondition  # This is the worst of its series, with their mutes.
    by_metric: Mapping[Metric, LinkCondition]  # These are its tested series, as they would be without mutes.
    muted_metrics: frozenset[Metric]


@dataclass(frozen=True, kw_only=True)
class LinkCounts:
    """How many links of a group are in each condition, whether they are muted or not."""

    tested: int
    unwell: int
    silent: int
    unknown: int
    with_standing_problem: int  # These may be counted under another condition too, for another metric.


@dataclass(frozen=True)
class ConditionsAt:
    """Some links at one tick. The arrays are of links x metrics."""

    links: Sequence[Link]
    tick: int
    unmuted: Array  # It has the `LinkCondition` that each series would have without mutes.
    is_muted: Array

    @cached_property
    def shown(self) -> Array:
        """The `LinkCondition` of each series."""
        return np.where(self.is_muted, _UNDER_A_MUTE[self.unmuted], self.unmuted)

    @property
    def tested_metrics(self) -> set[Metric]:
        return {metric for metric, conditions in zip(METRICS, self.unmuted.T, strict=True) if conditions.any()}

    def of(self, numbers: Sequence[int] | Array) -> Self:
        """Return the links at these positions."""
        positions = np.asarray(numbers, np.int64)
        links = [self.links[position] for position in positions.tolist()]
        return replace(self, links=links, unmuted=self.unmuted[positions], is_muted=self.is_muted[positions])

    def state(self, number: int) -> LinkState:
        conditions = zip(METRICS, self.unmuted[number].tolist(), strict=True)
        mutes = zip(METRICS, self.is_muted[number].tolist(), strict=True)
        tested = {metric: LinkCondition(condition) for metric, condition in conditions if condition}
        muted = frozenset(metric for metric, is_muted in mutes if is_muted)
        return LinkState(shown=LinkCondition(self.shown[number].max()), by_metric=tested, muted_metrics=muted)

    def counts(self) -> LinkCounts:
        worst = self.unmuted.max(axis=1)
        has_standing_problem = (self.unmuted == LinkCondition.STANDING_PROBLEM).any(axis=1)
        return LinkCounts(
            tested=int((worst != LinkCondition.UNTESTED).sum()),
            unwell=int((worst >= LinkCondition.UNWELL).sum()),
            silent=int((worst == LinkCondition.SILENT).sum()),
            unknown=int((worst == LinkCondition.UNKNOWN).sum()),
            with_standing_problem=int(has_standing_problem.sum()),
        )


BlamedSites = dict[str, LinkCondition]


@dataclass(frozen=True, kw_only=True)
class ConditionHistory:
    """Some links over a period that is cut into equal columns. A column has the worst of all its ticks."""

    latest: ConditionsAt  # This is the period's last tick alone.
    ticks: Sequence[int]  # These are the last tick of each column.
    worst: Array  # It has a `LinkCondition` for each column, link and metric.
    blamed: Sequence[BlamedSites | None]  # These are the sites that incidents named. Early releases did not store them.
    is_whole: bool  # It is false if some columns are from before the first memo, and know only of trouble.

    @property
    def links(self) -> Sequence[Link]:
        return self.latest.links

    def of(self, numbers: Sequence[int] | Array) -> Self:
        """Return the links at these positions."""
        return replace(self, latest=self.latest.of(numbers), worst=self.worst[:, np.asarray(numbers, np.int64)])


@dataclass(frozen=True)
class _SeriesOfProblem:
    """The series that one standing problem covers."""

    problem: Problem
    link_numbers: list[int]
    channel: int

    def lay_over(self, conditions: Array, ticks: Sequence[int]) -> None:
        """Show it from its start on, where a series is otherwise well. `conditions` is ticks x links x metrics."""
        covered = conditions[:, self.link_numbers, self.channel]
        is_quiet = covered == LinkCondition.WELL
        if self.problem.kind == ProblemKind.MISSING:
            is_quiet |= covered == LinkCondition.UNTESTED
        has_begun = np.array(ticks)[:, None] >= self.problem.start
        covered[is_quiet & has_begun] = LinkCondition.STANDING_PROBLEM
        conditions[:, self.link_numbers, self.channel] = covered


def _column_ends(period: Period, tick_length: int) -> range:
    """Return the last tick of each column. The columns have equally many ticks, and end with the period."""
    start, end = period
    tick_count = max((end - start) // tick_length, 0) + 1
    ticks_in_a_column = math.ceil(tick_count / MOST_COLUMNS)
    column_count = math.ceil(tick_count / ticks_in_a_column)
    column_length = ticks_in_a_column * tick_length
    return range(end - (column_count - 1) * column_length, end + 1, column_length)


@dataclass(frozen=True, kw_only=True)
class ConditionReader:
    """Reads conditions from the ticks' memos. `links` must begin with those of `past`, in their order."""

    past: Past
    links: Sequence[Link]
    problems: Sequence[Problem] = ()
    # Mutes may have been set or lifted since the last tick. If these are given, they replace those that it knew.
    present_mutes: Sequence[Mute] | None = None
    # This gives the intervals that overlap a period. They stand in for ticks from before the first memo.
    intervals_between: Callable[[int, int], Sequence[Interval]] = lambda start, end: ()

    @cached_property
    def numbers(self) -> dict[LinkKey, int]:
        """The position of each link."""
        return {link.key: number for number, link in enumerate(self.links)}

    def at(self, tick: int) -> ConditionsAt:
        """Return every link at a tick."""
        if self._is_before_memos(tick):
            (states,) = states_from_records(self.links, self.intervals_between(tick, tick), [tick])
        else:
            (states,) = self.past.states([tick], len(self.links))
        if self.present_mutes is not None:
            states %= MUTED
            for mute in self.present_mutes:
                mark_muted(states, self.links, mute, tick)
        unmuted = _BY_STORED_STATE[states % MUTED]
        self._lay_problems_over(unmuted[None], [tick])
        return ConditionsAt(self.links, tick, unmuted, is_muted=states >= MUTED)

    def over(self, first_tick: int, last_tick: int, tick_length: int) -> ConditionHistory:
        """Return every link from one tick to another, both included."""
        ends = _column_ends((first_tick, last_tick), tick_length)
        latest = self.at(last_tick)
        worst = self._worst_by_records(first_tick, ends, tick_length)
        blamed = []
        for worst_of_column, end in zip(worst, ends, strict=True):
            ticks = self.past.ticks(max(end - ends.step + 1, first_tick), end)
            blamed.append(self._worst_blamed(ticks))
            for tick in ticks:
                conditions = latest.shown if tick == last_tick else self._stored_at(tick)
                np.maximum(worst_of_column, conditions, out=worst_of_column)
        self._lay_problems_over(worst, ends)
        is_whole = not self._is_before_memos(ends[0])
        return ConditionHistory(latest=latest, ticks=list(ends), worst=worst, blamed=blamed, is_whole=is_whole)

    @cached_property
    def _first_memo(self) -> int | None:
        first, _ = self.past.period()
        return first

    def _is_before_memos(self, tick: int) -> bool:
        return self._first_memo is None or tick < self._first_memo

    def _stored_at(self, tick: int) -> Array:
        (states,) = self.past.states([tick], len(self.links))
        return np.asarray(_BY_STORED_STATE.take(states))

    def _worst_by_records(self, first_tick: int, ends: range, tick_length: int) -> Array:
        """Return columns x links x metrics, with the trouble that intervals record for ticks before the first memo."""
        worst = np.zeros((len(ends), len(self.links), len(METRICS)), np.uint8)
        early_ends = [end for end in ends if self._is_before_memos(end)]
        if early_ends:
            intervals = self.intervals_between(first_tick, early_ends[-1])
            states = states_from_records(self.links, intervals, early_ends, reach=ends.step - tick_length)
            worst[: len(early_ends)] = _BY_STORED_STATE[states]
        return worst

    def _worst_blamed(self, ticks: Sequence[int]) -> BlamedSites | None:
        """Return the worst that any of the ticks said of each blamed site, or None if none of them stored that."""
        stored = [sites for tick in ticks if (sites := self.past.blamed(tick)) is not None]
        if not stored:
            return None
        worst: BlamedSites = {}
        for sites in stored:
            for site, state in sites.items():
                # A memo calls a blamed site unknown if its incident is a silence.
                is_silent = state == SeriesState.UNKNOWN
                condition = LinkCondition.SILENT if is_silent else LinkCondition(_BY_STORED_STATE[state])
                worst[site] = max(condition, worst.get(site, condition))
        return worst

    @cached_property
    def _series_of_problems(self) -> list[_SeriesOfProblem]:
        """A problem without a metric, such as missing traceroutes, is not that of any series.

        Nor is one that follows the clock or a route, since its links are well for much of the time.
        """
        found = []
        for problem in self.problems:
            if problem.metric and problem.kind not in PATTERN_KINDS:
                link_numbers = [self.numbers[key] for key in problem.link_keys if key in self.numbers]
                found.append(_SeriesOfProblem(problem, link_numbers, METRICS.index(problem.metric)))
        return found

    def _lay_problems_over(self, conditions: Array, ticks: Sequence[int]) -> None:
        for series in self._series_of_problems:
            series.lay_over(conditions, ticks)
