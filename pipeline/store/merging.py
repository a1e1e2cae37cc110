"""How two versions of one record become one. Nothing here reads or writes anything.

The newer version wins, and takes along the marks of the other that are newer than its own and still hold for it.
So merging a version with itself changes nothing, and it does not matter which of two versions is given first.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, TypeVar

import orjson

from ..records.copying import replace
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.marks import Acknowledgement, Judgement
from ..records.missed import MissedFault
from ..records.mutes import MuteRecord
from ..records.problems import Problem
from .tick_record import TickRecord

SyncedRecord = Interval | Incident | TickRecord | MuteRecord | MissedFault | Problem
Synced = TypeVar("Synced", Interval, Incident, TickRecord, MuteRecord, MissedFault, Problem)
IncidentMark = TypeVar("IncidentMark", Acknowledgement, Judgement)

# Operators and MLflow set these fields, which are merged apart from the rest of a record.
_MARK_FIELDS = ("acknowledged", "judged", "accepted", "marked_at", "run_id", "model")


class Origin(IntEnum):
    """Where a version comes from. Of two that are equally new, the one with the higher origin wins."""

    SENT = 0  # The store has sent it, so if the index has another, that was written afterwards.
    INDEX = 1
    LOCAL = 2  # It was written here, and the index may not have seen it.


@dataclass(frozen=True)
class Version(Generic[Synced]):
    """A record, and where this copy of it comes from."""

    record: Synced
    origin: Origin


def merge(ours: Version[Synced], theirs: Version[Synced]) -> Version[Synced]:
    """Return the newer of two versions of a record, with the newest marks of both."""
    if _rank(ours) != _rank(theirs):
        older, newer = sorted((ours, theirs), key=_rank)
    else:
        older, newer = sorted((ours, theirs), key=_content)
    return Version(with_marks_of(newer.record, older.record), newer.origin)


def _rank(version: Version[Synced]) -> tuple[int, Origin]:
    """Return a key by which the newer of two versions sorts last."""
    record = version.record
    if isinstance(record, MuteRecord):  # A mute only ever changes by being lifted.
        return int(record.lifted is not None), version.origin
    if isinstance(record, MissedFault):
        return 0, version.origin
    return record.updated_at, version.origin


def _content(version: Version[Synced]) -> tuple[bytes, bytes]:
    """Return a key that breaks a tie in the same way everywhere. Marks count last, since merging moves them."""
    document = version.record.to_json()
    unmarked = {name: value for name, value in document.items() if name not in _MARK_FIELDS}
    return orjson.dumps(unmarked), orjson.dumps(document)


def with_marks_of(record: Synced, other: Synced) -> Synced:
    """Return the record with those marks of another version that it lacks, or that are newer than its own."""
    if isinstance(record, Incident):
        return _with_operators_marks(record, other)
    if isinstance(record, Interval):
        return _with_run_and_model(record, other)
    if isinstance(record, TickRecord):
        return replace(record, run_id=record.run_id or other.run_id)
    if isinstance(record, Problem):
        return _with_newer_acceptance(record, other)
    return record


def is_newer(mark: IncidentMark | None, than: IncidentMark | None) -> bool:
    """Say whether there is a mark, and it was set after the other one, if there is another."""
    if mark is None:
        return False
    return than is None or mark.at > than.at


def _with_operators_marks(incident: Incident, other: Incident) -> Incident:
    """Take the other's judgement if it is newer. Take a newer acknowledgement only if it holds for this version too."""
    if is_newer(other.judged, than=incident.judged):
        incident = replace(incident, judged=other.judged)
    if is_newer(other.acknowledged, than=incident.acknowledged) and incident.keeps_acknowledgement_of(other):
        incident = replace(incident, acknowledged=other.acknowledged)
    return incident


def _with_run_and_model(interval: Interval, other: Interval) -> Interval:
    """Fill in a missing MLflow run from the other version, and a missing model if it is for the same window."""
    model = interval.model
    if not model and other.subject_end == interval.subject_end:
        model = other.model
    return replace(interval, run_id=interval.run_id or other.run_id, model=model)


def _with_newer_acceptance(problem: Problem, other: Problem) -> Problem:
    """Take the other's acceptance if it changed later. One that was taken back is None, so `marked_at` decides."""
    if (other.marked_at or 0) > (problem.marked_at or 0):
        return replace(problem, accepted=other.accepted, marked_at=other.marked_at)
    return problem
