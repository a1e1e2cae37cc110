"""The stored records as they were at a time. Each list has the latest first."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from ...conf.times import END_OF_TIME
from ..records.flagged_window import FlaggedWindow
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.mark_fields import marked_mute
from ..records.mutes import MuteRecord
from ..records.problems import Problem
from ..records.state import AnyRecord
from ..records.vocabulary import ClosedReason, Status
from ..store.store import Store
from ..store.table import RecordTable
from .muted import with_true_end


class Position(NamedTuple):
    """Where a record stands in its list. A list can be asked for what comes after a position."""

    start: int
    id: str


BEFORE_ALL = Position(END_OF_TIME, "")


class RecordsAt:
    """The store's records as they were just after a tick. With no tick, they are as they are now."""

    def __init__(self, store: Store, tick: int | None) -> None:
        self._store = store
        self._tick = tick

    def incidents(self, after: Position = BEFORE_ALL, only_open: bool = False) -> Iterator[tuple[Position, Incident]]:
        """Yield the incidents, without those that had been merged into others."""
        for position, incident in self._listed(self._store.incidents, self.incident, after, only_open):
            if not incident.merged_into:
                yield position, incident

    def incident(self, id: str) -> Incident | None:
        stored = self._store.incidents.get(id)
        return self.incident_as_shown(stored) if stored else None

    def incident_as_shown(self, incident: Incident) -> Incident | None:
        """Return a stored incident as it was at the tick, or None if it opened later.

        One that a mute has closed gets the end that its trouble has had since.
        """
        if self._tick is not None:
            if incident.detected_at > self._tick:
                return None
            incident = self._store.history.as_shown(incident, self._tick)
        if incident.closed_reason != ClosedReason.MUTED:
            return incident
        intervals = map(self.interval_as_shown, self._store.intervals.of_incident(incident.id))
        return with_true_end(incident, filter(None, intervals))

    def intervals(self, after: Position = BEFORE_ALL, only_open: bool = False) -> Iterator[tuple[Position, Interval]]:
        return self._listed(self._store.intervals, self.interval, after, only_open)

    def interval(self, id: str) -> Interval | None:
        stored = self._store.intervals.get(id)
        return self.interval_as_shown(stored) if stored else None

    def interval_as_shown(self, interval: Interval) -> Interval | None:
        """Return a stored interval as it was at the tick, or None if it opened later."""
        if self._tick is None:
            return interval
        if interval.detected_at > self._tick:
            return None
        return self._store.history.interval_as_shown(interval, self._tick)

    def _listed(
        self, table: RecordTable[AnyRecord], read: Callable[[str], AnyRecord | None], after: Position, only_open: bool
    ) -> Iterator[tuple[Position, AnyRecord]]:
        """Yield a table's records, each at the position of its stored one, whose start may have moved since."""
        for start, id in table.positions(after, changed_after=self._last_changed_after(only_open)):
            record = read(id)
            if record and (record.is_open or not only_open):
                yield Position(start, id), record

    def _last_changed_after(self, only_open: bool) -> int:
        """Return the time after which a closed record must have changed, to be worth reading."""
        if not only_open:
            return 0  # Every record is wanted.
        if self._tick is None:
            return END_OF_TIME  # No closed record is.
        return self._tick  # One that has not changed since the tick was closed then too.

    def problems(self, after: Position = BEFORE_ALL) -> Iterator[tuple[Position, Problem]]:
        """Yield the standing problems, each with the figures and links that its last audit by then had found."""
        versions = (self._as_it_was(problem) for problem in self._store.problems.by_id().values())
        by_position = {Position(problem.start, problem.id): problem for problem in versions if problem}
        for position in sorted(by_position, reverse=True):
            if position < after:
                yield position, by_position[position]

    def problem(self, id: str) -> Problem | None:
        problem = self._store.problems.get(id)
        return self._as_it_was(problem) if problem else None

    def _as_it_was(self, problem: Problem) -> Problem | None:
        return problem if self._tick is None else self._store.problems.as_it_was(problem, self._tick)

    def flagged_windows(
        self, after: Position = BEFORE_ALL, study: str | None = None, places: Collection[str] | None = None
    ) -> Iterator[tuple[Position, FlaggedWindow]]:
        """Yield what the studies have flagged, or one of them, or those of some sites and hosts.

        A window stands at its end, since a lengthened one may start before an earlier one.
        """
        until = END_OF_TIME if self._tick is None else self._tick
        for window in self._store.studies.latest_first(after, until, study, places):
            yield Position(window.end, window.id), window

    def mutes(self, after: Position = BEFORE_ALL) -> Iterator[tuple[Position, MuteRecord]]:
        """Yield the mutes that operators had set, with those that they had lifted."""
        stored = {Position(record.at, record.id): record for record in self._store.mutes.all()}
        for position in sorted(stored, reverse=True):
            if position >= after:
                continue
            if self._tick is None:
                yield position, stored[position]
            elif record := marked_mute(self._store.marks.of(position.id, self._tick)):
                yield position, record


def status_of_mute(record: MuteRecord, time: int) -> Status:
    """A mute is open until it ends or is lifted."""
    has_ended = record.mute.end is not None and record.mute.end <= time
    return Status.CLOSED if record.lifted or has_ended else Status.OPEN
