"""The recent intervals of the whole mesh, by series and by incident, with what this tick has changed."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from heapq import heappop, heappush
from operator import attrgetter

from ...conf import Settings
from ..measurements.mesh import METRICS, digest, unused_id
from ..measurements.mutes import mute_reason
from ..records.copying import replace
from ..records.interval import Interval
from ..records.series import SeriesKey
from ..records.state import kept_until
from ..records.vocabulary import Direction, Sign

_BY_START = attrgetter("start", "id")
# While these fields stay the same, an interval has only lasted longer or drifted a little.
_GIST = attrgetter("incident_id", "status", "kind", "evidence", "hops_left", "muted", "severity")


def _with_scores_of(interval: Interval, scored: Interval) -> Interval:
    """Return the interval with all the scores of another version of it."""
    return replace(
        interval,
        detectors=scored.detectors,
        auc=scored.auc,
        rank_auc=scored.rank_auc,
        accuracy=scored.accuracy,
        chance_threshold=scored.chance_threshold,
        importances=scored.importances,
        roc=scored.roc,
        scored_on=scored.scored_on,
        referent_start=scored.referent_start,
        subject_start=scored.subject_start,
        subject_end=scored.subject_end,
        recipe=scored.recipe,
    )


class RecentIntervals:
    """An index of the state's intervals that lasts for a run of ticks. Lists come oldest first."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.tick = 0
        self.intervals: dict[str, Interval] = {}
        self.changed: dict[str, Interval] = {}  # This tick has changed these.
        self.reshaped_incidents: set[str | None] = set()  # This tick has changed the gist of an interval of these.
        self._open_ids: set[str] = set()
        self._ids_by_incident: dict[str | None, set[str]] = defaultdict(set)
        self._ids_by_series: dict[SeriesKey, set[str]] = defaultdict(set)
        # Each of these lists is made when it is first asked for, and is kept until one of its intervals changes.
        self._listed_by_incident: dict[str | None, Sequence[Interval]] = {}
        self._listed_by_series: dict[Direction, dict[SeriesKey, Sequence[Interval]]] = defaultdict(dict)
        self.history = {metric: settings.history(metric) for metric in METRICS}
        self._aging: list[tuple[int, str]] = []  # This is a heap of each closed interval's `kept_until` and id.

    def begin(self, tick: int, known: Mapping[str, Interval]) -> None:
        """Start a tick with the state's intervals. After the first tick, these only lack some that have grown old."""
        for id in self.intervals.keys() - known.keys():
            forgotten = self.intervals.pop(id)
            self._ids_by_incident[forgotten.incident_id].discard(id)
            self._ids_by_series[forgotten.series].discard(id)
            self._drop_lists_with(forgotten)
        if len(known) > len(self.intervals):
            for id in known.keys() - self.intervals.keys():
                self.put(known[id])
        self.tick = tick
        self.changed = {}
        self.reshaped_incidents = set()

    def _oldest_first(self, ids: Iterable[str]) -> list[Interval]:
        return sorted(map(self.intervals.__getitem__, ids), key=_BY_START)

    def _drop_lists_with(self, interval: Interval) -> None:
        self._listed_by_incident.pop(interval.incident_id, None)
        self._listed_by_series[interval.direction].pop(interval.series, None)

    def of_incident(self, incident_id: str | None) -> Sequence[Interval]:
        """Return the intervals of an incident, or with None those that have no incident."""
        if incident_id not in self._listed_by_incident:
            self._listed_by_incident[incident_id] = self._oldest_first(self._ids_by_incident.get(incident_id, ()))
        return self._listed_by_incident[incident_id]

    def on_series(self, series: SeriesKey, direction: Direction = Direction.WORSE) -> Sequence[Interval]:
        lists = self._listed_by_series[direction]
        listed = lists.get(series)
        if listed is None:
            either_way = self._oldest_first(self._ids_by_series.get(series, ()))
            listed = [interval for interval in either_way if interval.direction == direction]
            lists[series] = listed
        return listed

    @property
    def open_count(self) -> int:
        return len(self._open_ids)

    def take_aged_ids(self) -> list[str]:
        """Return the ids of the intervals that may have grown old since this was last asked.

        One that has been extended or opened again since it closed is among them, so the caller must check each.
        """
        ids = []
        while self._aging and self._aging[0][0] < self.tick:
            _, id = heappop(self._aging)
            ids.append(id)
        return ids

    def current(self) -> list[Interval]:
        """Return the intervals that are open, or that this tick has changed."""
        return self._oldest_first(self._open_ids | self.changed.keys())

    def put(self, interval: Interval) -> Interval:
        """Keep a new interval, or a new version of one, and count it as changed by this tick. Returns it."""
        earlier = self.intervals.get(interval.id)
        if earlier is interval:
            return interval
        self.intervals[interval.id] = interval
        self.changed[interval.id] = interval
        self._drop_lists_with(interval)
        if not interval.is_open:
            heappush(self._aging, (kept_until(interval, self.history), interval.id))
        if earlier is None or _GIST(earlier) != _GIST(interval):
            self._index(interval, earlier)
        return interval

    def _index(self, interval: Interval, earlier: Interval | None) -> None:
        """File the interval under its incident, series and status, in place of its earlier version."""
        if earlier:
            self._drop_lists_with(earlier)
            self._ids_by_incident[earlier.incident_id].discard(earlier.id)
            self.reshaped_incidents.add(earlier.incident_id)
        self.reshaped_incidents.add(interval.incident_id)
        self._ids_by_incident[interval.incident_id].add(interval.id)
        self._ids_by_series[interval.series].add(interval.id)
        if interval.is_open:
            self._open_ids.add(interval.id)
        else:
            self._open_ids.discard(interval.id)

    def amend(self, revised: Interval) -> Interval:
        """Keep a revision of an interval, stamped with this tick, unless it changes nothing. Returns what is kept."""
        kept = self.intervals[revised.id]
        if revised == kept:
            return kept
        return self.put(replace(revised, updated_at=self.tick))

    def assign(self, interval_id: str, incident_id: str | None) -> Interval:
        """Give an interval to an incident, or with None take it from the one that it has. Returns the interval."""
        kept = self.intervals[interval_id]
        if kept.incident_id == incident_id:
            return kept
        return self.put(replace(kept, incident_id=incident_id, updated_at=self.tick))

    def _known_version_of(self, verdict: Interval) -> Interval | None:
        """Find the interval that is kept for the same trouble, which may have another id.

        That is one with the same start, or else one that overlaps and that a place proved. The same id is not enough:
        an interval keeps the id of the start that its place gave it, even if its own verdict then dates it otherwise.
        """
        same_id = self.intervals.get(verdict.id)
        if same_id and same_id.series == verdict.series and same_id.start == verdict.start:
            return same_id
        on_series = self.on_series(verdict.series, verdict.direction)
        for interval in on_series:
            if interval.start == verdict.start:
                return interval
        for interval in on_series:
            reaches_it = interval.is_open or verdict.start <= interval.end
            overlaps = reaches_it and interval.start <= verdict.end
            if overlaps and interval.is_proved_by_place:
                return interval
        return None

    def _free_id(self, verdict: Interval) -> str:
        """Make an id from the series and the start. The kind of test is added only if another interval has that id."""
        parts = verdict.src, verdict.dest, verdict.ip_version, verdict.metric, verdict.direction, verdict.start
        plain_id = digest(*parts)
        if plain_id not in self.intervals:
            return plain_id
        return unused_id(digest(*parts, verdict.test), self.intervals)

    def take_pooled(self, pooled: Interval) -> Interval:
        """Keep an interval that only a place has proved, unless its series has one for that step. Returns either.

        One with the same id was opened for the same step, even if its own verdict has dated it otherwise since.
        """
        for interval in self.on_series(pooled.series, pooled.direction):
            if interval.id == pooled.id or interval.start == pooled.start:
                return interval
        return self.put(replace(pooled, id=unused_id(pooled.id, self.intervals)))

    def take(self, verdict: Interval) -> str:
        """Keep the interval of a link's own verdict, with what only the whole mesh knows of it. Returns its id here.

        Where a place proved the change first, the verdict takes over that interval, so one trouble keeps one id.
        """
        known = self._known_version_of(verdict)
        muted = mute_reason(self._settings.mutes, verdict, verdict.metric, verdict.start, verdict.end)
        if not known:
            return self.put(replace(verdict, id=self._free_id(verdict), muted=muted)).id
        evidence = known.evidence
        if known.is_proved_by_place:
            evidence = sorted({*known.evidence, *verdict.evidence} - {Sign.POOLED})
        else:
            verdict = _with_scores_of(verdict, known)  # They may have been measured again since it opened.
        merged = replace(
            verdict,
            id=known.id,
            detected_at=known.detected_at,
            incident_id=known.incident_id,
            run_id=known.run_id,
            hops_left=known.hops_left,
            hops_taken=known.hops_taken,
            evidence=evidence,
            muted=muted,
        )
        return self.put(merged).id
