"""The stored incidents, intervals and standing problems, as they were at the tick that the desk shows."""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from ...conf.times import END_OF_TIME
from ...pipeline.facts.problems import ProblemListing, stored_listing
from ...pipeline.facts.records import RecordsAt
from ...pipeline.measurements.mesh import Link
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.problems import Problem
from ...pipeline.records.vocabulary import Direction
from ...pipeline.store.store import Store
from .links import KnownLinks
from .shown_time import ShownTime


def by_urgency(incidents: Iterable[Incident]) -> list[Incident]:
    """Sort places before lone links, then the more severe first, then the more recent."""
    return sorted(incidents, key=lambda incident: (incident.is_lone, -incident.severity, -incident.end, incident.id))


class RecentIncidents(NamedTuple):
    """The incidents that a page lists, each list by urgency."""

    shown: list[Incident]  # These were open at the shown tick, or had closed lately.
    later: list[Incident]  # These were under way at that tick, but were found only afterwards.

    def where(self, is_wanted: Callable[[Incident], bool]) -> "RecentIncidents":
        shown = [incident for incident in self.shown if is_wanted(incident)]
        later = [incident for incident in self.later if is_wanted(incident)]
        return RecentIncidents(shown, later)


class Findings:
    """Reads them from the store. Without one, there are none."""

    def __init__(self, store: Store | None, time: ShownTime, links: KnownLinks) -> None:
        self._store = store
        self._time = time
        self._links = links

    @cached_property
    def audit(self) -> ProblemListing:
        """What the last audit up to the shown tick had found."""
        if not self._store:
            return ProblemListing()
        return stored_listing(self._store, self._time.tick, is_past=self._time.is_past)

    @property
    def problems(self) -> list[Problem]:
        """The standing problems of the shown tick, worst first."""
        return self.audit.open

    @property
    def records(self) -> RecordsAt | None:
        """The records of the shown tick. Those of the last tick have the marks that were made since it, too."""
        if not self._store:
            return None
        return RecordsAt(self._store, self._time.tick if self._time.is_past else None)

    def as_shown(self, incidents: Iterable[Incident]) -> list[Incident]:
        """Return the incidents as they were at the shown tick, without those that were detected later."""
        records = self.records
        if not records:
            return list(incidents)
        return [shown for incident in incidents if (shown := records.incident_as_shown(incident))]

    def open_incidents(self) -> list[Incident]:
        return self.recent_incidents(since=END_OF_TIME).shown

    def recent_incidents(self, since: int, naming: str = "") -> RecentIncidents:
        """Return those that are open or have ended `since`. With `naming`, their record must have that text."""
        if not self._store:
            return RecentIncidents([], [])
        tick = self._time.tick
        stored = self._store.incidents.recent(since, tick or END_OF_TIME, naming)
        unmerged_then = [incident for incident in self.as_shown(stored) if not incident.merged_into]
        shown = [incident for incident in unmerged_then if incident.is_open or incident.end >= since]

        later = []
        if self._time.is_past:
            open_ids = {incident.id for incident in shown if incident.is_open}
            others = [incident for incident in stored if incident.id not in open_ids and not incident.merged_into]
            later = [incident for incident in others if _was_under_way(incident, tick)]
        return RecentIncidents(by_urgency(shown), by_urgency(later))

    def intervals_on(self, link: Link, tick: int, since: int = 0) -> list[Interval]:
        """Return the link's intervals as they were at that tick, without those that had ended before `since`."""
        if not self._store:
            return []
        intervals = self._as_they_were(self._store.intervals.between_hosts_of(link.key, since, tick), tick)
        return [interval for interval in intervals if interval.link_key == link.key]

    def latest_faults_on(self, link: Link, most: int) -> list[Interval]:
        """Return at most so many of the link's intervals for the worse, as at the shown tick and latest first."""
        if not self._store:
            return []
        tick = self._time.tick
        stored = self._store.intervals.latest_first(link.key, begun_by=tick)
        faults = (interval for interval in stored if interval.direction == Direction.WORSE)
        known = (interval for interval in faults if interval.detected_at <= tick)
        return self._as_they_were(islice(known, most), tick)

    def intervals_found_later(self, link: Link) -> list[Interval]:
        """Return the link's trouble that was under way at the shown tick, but not yet proved."""
        if not self._store or not self._time.is_past:
            return []
        tick = self._time.tick
        unproved = []
        for interval in self._store.intervals.between_hosts_of(link.key, tick, tick):
            is_trouble_here = interval.link_key == link.key and interval.direction == Direction.WORSE
            if is_trouble_here and interval.start <= tick <= interval.end and tick < interval.detected_at:
                unproved.append(interval)
        return unproved

    def intervals_of(self, incident: Incident) -> list[Interval]:
        """Return the incident's intervals, and after them all intervals of those of its links that have none in it."""
        if not self._store:
            return []
        tick = self._time.tick if self._time.is_past else END_OF_TIME
        intervals = self._as_they_were(self._store.intervals.of_incident(incident.id), tick)
        if not incident.metrics:
            return intervals
        covered_links = {interval.link_key for interval in intervals}
        for link in self._links.of(incident):
            if link.key not in covered_links:
                intervals += self.intervals_on(link, tick)
        return intervals

    def _as_they_were(self, intervals: Iterable[Interval], tick: int) -> list[Interval]:
        if not self._store:
            return []
        records = RecordsAt(self._store, tick)
        return [shown for interval in intervals if (shown := records.interval_as_shown(interval))]


def _was_under_way(incident: Incident, tick: int) -> bool:
    return any(spell.start <= tick < spell.end for spell in incident.spells)
