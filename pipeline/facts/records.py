"""The incidents, intervals, standing problems and mutes as they were at a time. Each list has the latest first."""

from collections.abc import Iterator
from typing import NamedTuple

from ..records.incident import Incident
from ..records.interval import Interval
from ..records.mark_fields import marked_mute
from ..records.mutes import MuteRecord
from ..records.problems import Problem
from ..records.vocabulary import Status
from ..store.kinds import END_OF_TIME
from ..store.store import Store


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
        """Yield the incidents, without those that had been merged into others.

        Each comes with the position of its stored record, since its start may have been moved since the tick.
        """
        for start, id in self._store.incidents.positions(after, changed_after=self._last_changed_after(only_open)):
            incident = self.incident(id)
            if incident and not incident.merged_into and (incident.is_open or not only_open):
                yield Position(start, id), incident

    def incident(self, id: str) -> Incident | None:
        incident = self._store.incidents.get(id)
        if not incident or self._tick is None:
            return incident
        if incident.detected_at > self._tick:
            return None
        return self._store.history.as_shown(incident, self._tick)

    def intervals(self, after: Position = BEFORE_ALL, only_open: bool = False) -> Iterator[tuple[Position, Interval]]:
        for start, id in self._store.intervals.positions(after, changed_after=self._last_changed_after(only_open)):
            interval = self.interval(id)
            if interval and (interval.is_open or not only_open):
                yield Position(start, id), interval

    def interval(self, id: str) -> Interval | None:
        interval = self._store.intervals.get(id)
        if not interval or self._tick is None:
            return interval
        if interval.detected_at > self._tick:
            return None
        return self._store.history.as_it_was(interval, self._tick)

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
