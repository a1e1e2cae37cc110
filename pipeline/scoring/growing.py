"""Each tick scores the intervals that have gained samples, until a classifier beats chance or the window is full."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from ...conf import Settings
from ...models.compiled import Array
from ..evidence.opinions import Detail, detail_of
from ..evidence.recent import RecentIntervals
from ..evidence.recipes import link_scorecard, shaping_settings
from ..measurements.mesh import METRICS, Source
from ..places.listing import Places
from ..places.pooled import PlaceTester, Suspicion
from ..records.fault import Fault
from ..records.interval import Interval
from ..records.vocabulary import Metric
from ..tuning import TESTED_SUBJECTS
from .windows import IntervalWindow, Scored, classifiers_alone, has_enough_rows, opinions_by_id, with_new_scores

# For the id of each interval that was scored, this has a way to make the data behind its scores.
DetailMakers = Mapping[str, Callable[[], Detail] | None]


class GrowingScores:
    """Scores the intervals that one tick has changed."""

    def __init__(
        self, source: Source, places: Places, recent: RecentIntervals, tester: PlaceTester, settings: Settings
    ) -> None:
        self._source = source
        self._numbers = places.topology.numbers
        self._cadences = places.series["cadence"]
        self._recent = recent
        self._tester = tester
        self._settings = settings

    def score(self, faults: Iterable[Fault]) -> DetailMakers:
        """Score each interval that is due, on its own link.

        One with too few samples gets the scores of its place instead, if it has a place and no scores yet. Where
        `faults` has an id twice, the later one counts.
        """
        if not self._settings.verdict.require_change:
            return {}
        due = [window for window in map(self._window_due, self._recent.changed.values()) if window]
        if not due:
            return {}
        settings = classifiers_alone(self._settings)
        if not settings.detectors:
            return {}

        spell_starts = {fault.id: fault.spell_start for fault in faults if not fault.is_lone}
        opinions = opinions_by_id(due, self._source, settings, self._recent.tick)
        shaping = shaping_settings(settings)
        scored: dict[str, Scored] = {}
        for_their_places = []
        for interval in (window.interval for window in due):
            if interval.incident_id in spell_starts and not has_enough_rows(opinions[interval.id]):
                if interval.accuracy is None:
                    for_their_places.append(interval)
                continue
            scores = link_scorecard(opinions[interval.id], self._recent.tick, shaping)
            if scores.headline:
                scored[interval.id] = Scored(scores, partial(detail_of, opinions[interval.id]))
        scored |= self._by_their_places(for_their_places, spell_starts)

        for id, result in scored.items():
            self._recent.amend(with_new_scores(self._recent.intervals[id], result.scores))
        return {id: result.detail for id, result in scored.items()}

    def _window_due(self, interval: Interval) -> IntervalWindow | None:
        """Return the interval's window if it has no scores yet, or has gained samples while its window is not full."""
        if interval.beats_chance or not interval.onset_seen:
            return None
        link = self._numbers.get(interval.link_key)
        if link is None:
            return None
        windows = self._settings.windows
        cadence = int(self._cadences.item(link, METRICS.index(interval.metric)))
        full_at = interval.start + TESTED_SUBJECTS * max(windows.subject, windows.subject_samples * cadence)
        has_grown = interval.subject_end is not None and interval.subject_end < min(interval.end, full_at - cadence)
        if interval.accuracy is not None and not has_grown:
            return None
        on_series = self._recent.on_series(interval.series, interval.direction)
        earlier = [other for other in on_series if other.start < interval.start]
        return IntervalWindow(interval, earlier, min(interval.end, full_at))

    def _suspicions(self, unscored: Sequence[Interval], spell_start: int) -> list[Suspicion]:
        """Return the questions whose scores can stand for some intervals of one fault and metric, best first.

        The first is about all the fault's links in its present spell. If that began days ago, no samples from before it
        are left. The second is then about the links that fell ill with these or later, and the last about all links
        since that time.
        """
        metric = unscored[0].metric
        members = []
        for interval in self._recent.of_incident(unscored[0].incident_id):
            is_in_spell = interval.is_open or interval.end >= spell_start
            if is_in_spell and interval.metric == metric and interval.link_key in self._numbers:
                members.append(interval)
        joined_at = min(interval.start for interval in unscored)
        newcomers = [*unscored, *(member for member in members if member.start >= joined_at)]
        in_spell = members or unscored
        return [
            Suspicion(self._links_of(in_spell), metric, onset=min(interval.start for interval in in_spell)),
            Suspicion(self._links_of(newcomers), metric, onset=joined_at),
            Suspicion(self._links_of([*members, *unscored]), metric, onset=joined_at),
        ]

    def _links_of(self, intervals: Iterable[Interval]) -> Array:
        return np.unique([self._numbers[interval.link_key] for interval in intervals])

    def _by_their_places(self, intervals: Iterable[Interval], spell_starts: Mapping[str, int]) -> dict[str, Scored]:
        """Give the intervals of each fault and metric the scores of its first pooled test that has enough rows."""
        groups: dict[tuple[str, Metric], list[Interval]] = defaultdict(list)
        for interval in intervals:
            groups[str(interval.incident_id), interval.metric].append(interval)
        untried = {}
        for (fault_id, metric), unscored in groups.items():
            untried[fault_id, metric] = self._suspicions(unscored, spell_starts[fault_id])

        scored = {}
        while untried:
            tests = self._tester.test([suspicions.pop(0) for suspicions in untried.values()])
            for group, test in zip(list(untried), tests, strict=True):
                if test.scores.headline:
                    scored.update({interval.id: Scored(test.scores, test.detail) for interval in groups[group]})
                if test.scores.headline or not untried[group]:
                    del untried[group]
        return scored
