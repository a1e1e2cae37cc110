"""The records as one tick works on them: what is known, what has changed, and who belongs to whom."""

from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

from ...conf import Settings
from ..evidence import intervals
from ..measurements.mesh import digest
from ..measurements.mutes import mute_reason
from ..records.findings import DESELECTED, POOLED, WITHDRAWN, Incident, Interval, Json, Place, SeriesKey
from ..records.state import State
from .diagnosis import spell_starts

_IN_ORDER = attrgetter("start", "id")


def place_fields(place: Place, share: float | None = None, score: float = 0.0) -> Json:
    return place._asdict() | {"share": share and round(share, 3), "score": round(score, 1)}


def _gist(interval: Interval) -> tuple[object, ...]:
    return interval.incident_id, interval.summary, interval.severity, interval.evidence, interval.hops_left


class Ledger:
    def __init__(self, state: State, tick: int, settings: Settings, previous: "Ledger | None" = None) -> None:
        """`previous` is the ledger that `state` came from. Its indices are taken over, which is quicker."""
        self.tick, self.settings, self._before = tick, settings, state
        self.intervals, self.incidents = dict(state.intervals), dict(state.incidents)
        self._written: dict[str, None] = {}
        self.touched: set[str] = set()  # incidents whose members changed
        self.reworded: set[str] = set()  # those of them whose members did more than last longer
        self._members: dict[str | None, set[str]] = previous._members if previous else defaultdict(set)
        self._of_series: dict[SeriesKey, set[str]] = previous._of_series if previous else defaultdict(set)
        self.lone = {id for id, each in self.incidents.items() if each.is_lone}
        self._blamed = {id for id, each in self.incidents.items() if id not in self.lone and each.where.name}
        self._going_on = [id for id, each in self.intervals.items() if each.status == "open"]
        self.bereft: list[str] = []  # open lone incidents whose intervals were lost with an index
        if previous:
            for each in (previous.intervals[id] for id in previous.intervals.keys() - self.intervals.keys()):
                self._members[each.incident_id].discard(each.id)
                self._of_series[each.series].discard(each.id)
            return
        for id, each in self.intervals.items():
            self._members[each.incident_id].add(id)
            self._of_series[each.series].add(id)
        lone = (self.incidents[id] for id in sorted(self.lone) if not self._members[id])
        self.bereft = [each.id for each in lone if each.is_open and each.metrics]
        self.touched.update(self.bereft)

    def _in_order(self, ids: Iterable[str]) -> list[Interval]:
        found = [self.intervals[id] for id in ids]
        return sorted(found, key=_IN_ORDER) if len(found) > 1 else found

    def members(self, incident_id: str, withdrawn_too: bool = False) -> list[Interval]:
        found = self._in_order(self._members[incident_id])
        return found if withdrawn_too else [x for x in found if not x.muted and x.closed_reason != DESELECTED]

    def on_series(self, series: SeriesKey) -> list[Interval]:
        return [each for each in self._in_order(self._of_series.get(series, ())) if each.direction == "worse"]

    def unassigned(self) -> list[Interval]:
        waiting = (each for each in self._in_order(self._members[None]) if each.is_open or each.id in self._written)
        return [
            each
            for each in waiting
            if not each.muted and each.direction == "worse" and each.closed_reason != DESELECTED
        ]

    def unblamed(self, metric: str) -> list[Interval]:
        """The links' own recent intervals that no place is blamed for."""
        oldest = self.tick - self.settings.windows.history
        recent = (x for x in self.intervals.values() if x.detected_at >= oldest and x.metric == metric)
        return [each for each in recent if each.incident_id not in self._blamed and not each.is_pooled]

    def current(self) -> list[Interval]:
        """The intervals that are under way, or that this tick has changed."""
        return [self.intervals[id] for id in dict.fromkeys(self._going_on) | self._written]

    def put(self, interval: Interval) -> None:
        if (old := self.intervals.get(interval.id)) is interval:
            return
        if old:
            self._members[old.incident_id].discard(old.id)
        self.intervals[interval.id], self._written[interval.id] = interval, None
        self._members[interval.incident_id].add(interval.id)
        self._of_series[interval.series].add(interval.id)
        same = old and _gist(old) == _gist(interval)
        for id in filter(None, (interval.incident_id, old.incident_id if old else None)):
            self.touched.add(id)
            if not same:
                self.reworded.add(id)

    def amend(self, interval: Interval, **fields: Any) -> None:
        if any(getattr(interval, name) != value for name, value in fields.items()):
            self.put(interval.but(updated_at=self.tick, **fields))

    def _under_another_id(self, found: Interval) -> Interval | None:
        own = [x for x in self._in_order(self._of_series.get(found.series, ())) if x.direction == found.direction]
        overlapping = (x for x in own if x.is_pooled and x.start <= found.end and (x.is_open or found.start <= x.end))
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
        found = found if known else found.but(id=self._free_id(found))
        if known:
            found = found.but(
                id=known.id,
                detected_at=known.detected_at,
                incident_id=known.incident_id,
                run_id=known.run_id,
                hops_left=known.hops_left,
                hops_taken=known.hops_taken,
                evidence=sorted({*known.evidence, *found.evidence} - {POOLED}) if known.is_pooled else known.evidence,
            )
        muted = mute_reason(self.settings.mutes, found, found.metric, found.start, found.end)
        self.put(found.but(muted=muted) if muted != found.muted else found)
        return found.id

    def open_incident(self, key: object, start: int, **fields: Any) -> Incident:
        id = digest("incident", key)
        while id in self.incidents:  # an interval that outlasts its incident founds another
            id = digest(id)
        self.incidents[id] = Incident(id=id, start=start, end=start, detected_at=self.tick, updated_at=self.tick)
        return self.update(id, **fields)

    def update(self, id: str, **fields: Any) -> Incident:
        self.incidents[id] = self.incidents[id].but(**fields)
        if "place" in fields:
            (self.lone.add if self.incidents[id].is_lone else self.lone.discard)(id)
        return self.incidents[id]

    def reopen(self, incident: Incident) -> None:
        if not incident.is_open:
            recurrences = incident.recurrences + (incident.closed_reason not in WITHDRAWN)
            self.update(incident.id, status="open", closed_reason=None, recurrences=recurrences)
            self.reworded.add(incident.id)

    def may_relapse(self, incident: Incident, onset: int) -> bool:
        """Trouble that is back within `incidents.relapse`, or within as long as its latest spell, is the same trouble.

        So is any on a lone link for as long as its incident is remembered: nobody wants to hear of it anew each time.
        """
        if incident.closed_reason != "recovered":
            return incident.closed_reason in WITHDRAWN
        pause, settings = onset - incident.end, self.settings
        if pause <= max(settings.incidents.relapse, settings.verdict.new_normal * incident.is_lone):
            return True
        if pause > incident.end - incident.start:
            return False
        starts = spell_starts(self.members(incident.id)) if incident.recurrences else []
        return pause <= incident.end - max((each for each in starts if each <= incident.end), default=incident.start)

    def close(self, id: str, reason: str) -> None:
        self.update(id, status="closed", closed_reason=reason)
        for member in self.members(id, withdrawn_too=True):
            if member.is_open and self.follows_its_incident(member):
                self.put(intervals.closed(member, self.tick, reason))

    def follows_its_incident(self, interval: Interval) -> bool:
        """No verdict of its own will extend or close it."""
        return interval.is_pooled or (interval.is_host_view and self.settings.verdict.require_change)

    def merge(self, ids: Iterable[str]) -> Incident:
        """The oldest keeps its id: operators have already been told of it."""
        keeper, *others = sorted((self.incidents[id] for id in set(ids)), key=lambda each: (each.detected_at, each.id))
        for other in others:
            for member in self.members(other.id, withdrawn_too=True):
                self.amend(member, incident_id=keeper.id)
            self.mark_merged(other.id, keeper.id)
        self.touched.add(keeper.id)
        self.reworded.add(keeper.id)
        return keeper

    def mark_merged(self, id: str, keeper: str | None) -> None:
        """One that this tick opened has never been seen, and leaves no record."""
        if id in self._before.incidents:
            self.update(id, status="closed", closed_reason="merged", merged_into=keeper)
        else:
            del self.incidents[id]

    def changed_intervals(self) -> dict[str, Interval]:
        return {id: self.intervals[id] for id in sorted(self._written)}

    def changed_incidents(self) -> dict[str, Incident]:
        before = self._before.incidents
        replaced = (each for id, each in self.incidents.items() if each is not before.get(id))
        changed = (x for x in replaced if x.id not in before or x.end != before[x.id].end or x != before[x.id])
        return {each.id: each.but(updated_at=self.tick) for each in sorted(changed, key=lambda each: each.id)}
