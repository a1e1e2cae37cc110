"""The recent intervals of the whole mesh, by series and by incident, with what this tick has changed."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any

from ...conf import Settings
from ..measurements.mesh import digest
from ..measurements.mutes import mute_reason
from ..records.findings import POOLED, SCORES, WINDOW, Interval, SeriesKey

_IN_ORDER = attrgetter("start", "id")
_GIST = attrgetter("incident_id", "status", "kind", "evidence", "hops_left", "muted", "severity")


class RecentIntervals:
    def __init__(self, settings: Settings) -> None:
        self._settings, self.tick = settings, 0
        self.intervals: dict[str, Interval] = {}
        self.changed: dict[str, Interval] = {}
        self.reworded: set[str | None] = set()  # incidents whose intervals did more than last longer or drift a little
        self._open: set[str] = set()
        self._of_incident: dict[str | None, set[str]] = defaultdict(set)
        self._of_series: dict[SeriesKey, set[str]] = defaultdict(set)

    def begin(self, tick: int, known: Mapping[str, Interval]) -> None:
        """`known` are the state's intervals. After the first tick it only lacks some that have grown old."""
        for each in [self.intervals.pop(id) for id in self.intervals.keys() - known.keys()]:
            self._of_incident[each.incident_id].discard(each.id)
            self._of_series[each.series].discard(each.id)
        for id in known.keys() - self.intervals.keys():
            self.put(known[id])
        self.tick, self.changed, self.reworded = tick, {}, set()

    def _in_order(self, ids: Iterable[str]) -> list[Interval]:
        return sorted(map(self.intervals.__getitem__, ids), key=_IN_ORDER)

    def of_incident(self, id: str | None) -> list[Interval]:
        return self._in_order(self._of_incident.get(id, ()))

    def on_series(self, series: SeriesKey, direction: str = "worse") -> list[Interval]:
        ids = self._of_series.get(series)
        return [each for each in self._in_order(ids) if each.direction == direction] if ids else []

    def current(self) -> list[Interval]:
        """Those that are open, or that this tick has changed."""
        return self._in_order(self._open | self.changed.keys())

    def put(self, interval: Interval) -> Interval:
        old = self.intervals.get(interval.id)
        if old is interval:
            return interval
        self.intervals[interval.id] = self.changed[interval.id] = interval
        if old is None or _GIST(old) != _GIST(interval):
            if old:
                self._of_incident[old.incident_id].discard(old.id)
                self.reworded.add(old.incident_id)
            self.reworded.add(interval.incident_id)
            self._of_incident[interval.incident_id].add(interval.id)
            self._of_series[interval.series].add(interval.id)
            (self._open.add if interval.is_open else self._open.discard)(interval.id)
        return interval

    def amend(self, id: str, **fields: Any) -> Interval:
        interval = self.intervals[id]
        same = all(getattr(interval, name) == value for name, value in fields.items())
        return interval if same else self.put(interval.but(updated_at=self.tick, **fields))

    def _under_another_id(self, found: Interval) -> Interval | None:
        own = self.on_series(found.series, found.direction)
        overlapping = (
            x for x in own if x.is_proved_by_place and x.start <= found.end and (x.is_open or found.start <= x.end)
        )
        return next((each for each in own if each.start == found.start), None) or next(overlapping, None)

    def _free_id(self, found: Interval) -> str:
        """An id does not depend on the kind of test, unless two kinds between the same hosts changed at one instant."""
        named = found.src, found.dest, found.ip_version, found.metric, found.direction, found.start
        return digest(*named, found.test) if digest(*named) in self.intervals else digest(*named)

    def take(self, found: Interval) -> str:
        """A link's own verdict, with what only the whole mesh knows of it. Returns the id that it is kept under.

        Where its place proved the change first, the link's interval takes over the pooled one: one record, one id.
        """
        known = self.intervals.get(found.id)
        known = known if known and known.series == found.series else self._under_another_id(found)
        muted = mute_reason(self._settings.mutes, found, found.metric, found.start, found.end)
        if not known:
            return self.put(found.but(id=self._free_id(found), muted=muted)).id
        scores = () if known.is_proved_by_place else (*SCORES, *WINDOW)  # they may have been measured again
        kept = found.but(
            **{name: getattr(known, name) for name in scores},
            id=known.id,
            detected_at=known.detected_at,
            incident_id=known.incident_id,
            run_id=known.run_id,
            hops_left=known.hops_left,
            hops_taken=known.hops_taken,
            evidence=sorted({*known.evidence, *found.evidence} - {POOLED})
            if known.is_proved_by_place
            else known.evidence,
            muted=muted,
        )
        return self.put(kept).id
