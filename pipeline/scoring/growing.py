"""Each tick scores the intervals that have gained samples, until a classifier beats chance or the window is full."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from ...conf import Settings
from ..evidence.opinions import Detail, detail_of
from ..evidence.recent import RecentIntervals
from ..evidence.scorecard import Scorecard, scorecard_of
from ..measurements.mesh import METRICS, Source
from ..places.listing import Places
from ..places.pooled import PlaceTester, Suspicion
from ..records.copying import replace
from ..records.fault import Fault
from ..records.interval import Interval
from ..records.vocabulary import Metric, ScoredOn
from ..tuning import TESTED_SUBJECTS
from .windows import IntervalWindow, Scored, classifiers_alone, has_enough_rows, opinions_by_id

# For the id of each interval that was scored, this has a way to make the data behind its scores.
DetailMakers = Mapping[str, Callable[[], Detail] | None]


def _with_new_scores(interval: Interval, scores: Scorecard) -> Interval:
    """Return the interval with these scores. It keeps what detectors said that were not asked again."""
    asked = {detector.name for detector in scores.detectors}
    not_asked = [detector for detector in interval.detectors if detector.name not in asked]
    return replace(scores.applied_to(interval), detectors=[*scores.detectors, *not_asked])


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
        scored: dict[str, Scored] = {}
        for_their_places = []
        for interval in (window.interval for window in due):
            if interval.incident_id in spell_starts and not has_enough_rows(opinions[interval.id]):
                if interval.accuracy is None:
                    for_their_places.append(interval)
                continue
            scores = scorecard_of(opinions[interval.id], ScoredOn.LINK)
            if scores.headline:
                scored[interval.id] = Scored(scores, partial(detail_of, opinions[interval.id]))
        scored |= self._by_their_places(for_their_places, spell_starts)

        for id, (scores, _) in scored.items():
            self._recent.amend(_with_new_scores(self._recent.intervals[id], scores))
        return {id: detail for id, (_, detail) in scored.items()}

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

    def _suspicion(self, fault_id: str, metric: Metric, spell_start: int, unscored: Sequence[Interval]) -> Suspicion:
        """Ask about the links that the fault has on this metric in its present spell, or else about the unscored."""
        members = []
        for interval in self._recent.of_incident(fault_id):
            is_in_spell = interval.is_open or interval.end >= spell_start
            if is_in_spell and interval.metric == metric and interval.link_key in self._numbers:
                members.append(interval)
        tested = members or unscored
        links = np.unique([self._numbers[interval.link_key] for interval in tested])
        return Suspicion(links, metric, onset=min(interval.start for interval in tested))

    def _by_their_places(self, intervals: Iterable[Interval], spell_starts: Mapping[str, int]) -> dict[str, Scored]:
        """Run one pooled test for each fault and metric, and give its scores to those of the intervals that it has."""
        groups: dict[tuple[str, Metric], list[Interval]] = defaultdict(list)
        for interval in intervals:
            groups[str(interval.incident_id), interval.metric].append(interval)
        suspicions = [
            self._suspicion(fault_id, metric, spell_starts[fault_id], unscored)
            for (fault_id, metric), unscored in groups.items()
        ]
        scored = {}
        for unscored, test in zip(groups.values(), self._tester.test(suspicions), strict=True):
            if test.scores.headline:
                scored.update({interval.id: Scored(test.scores, test.detail) for interval in unscored})
        return scored
