"""The one way in which records of the results index come into the store."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import TypeVar

from ..records.copying import replace
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.mark_record import MarkRecord
from ..records.missed import MissedFault
from ..records.mutes import MuteRecord
from ..records.problems import Problem
from ..records.shown_marks import mark_on_missed_fault, marks_on_incident, marks_on_mute, marks_on_problem
from ..records.vocabulary import ClosedReason, Status
from .checkpoints import Checkpoint
from .mark_intake import add_marks
from .merging import Origin, SyncedRecord, Version, merge
from .operator_table import Entered, OperatorTable
from .problems import ProblemTable
from .store import Store
from .table import OfTicks, RecordTable
from .tick_record import TickRecord

Followed = TypeVar("Followed", Interval, Incident)


class Take(Enum):
    """How much is taken of the index's intervals, incidents and ticks. Marks and other records are always taken."""

    EVERYTHING = auto()  # Records that the store lacks, and newer versions.
    MARKS = auto()  # Nothing but the marks that they show.
    LOST = auto()  # Only records that the store lacks. No tick will follow these, so an open one is cut off.


def sync(store: Store, theirs: Iterable[SyncedRecord | MarkRecord], take: Take = Take.EVERYTHING) -> None:
    """Merge records that were fetched from the results index into the store, in one transaction.

    The marks that a record shows are added too, since an earlier release sent them in no other way.
    """
    records = list(theirs)  # The store must not stay locked while they are fetched.
    if not records:
        return
    with store.transaction():
        for record in records:
            match record:
                case MarkRecord():
                    add_marks(store, [record])
                case Interval():
                    _sync_result(store.intervals, record, take)
                case Incident():
                    add_marks(store, marks_on_incident(record))
                    _sync_result(store.incidents, record, take)
                case TickRecord():
                    _sync_result(store.ticks, record, take)
                case MuteRecord():
                    _sync_entered(store.mutes, record)
                    add_marks(store, marks_on_mute(record))
                case MissedFault():
                    _sync_entered(store.missed, record)
                    add_marks(store, [mark_on_missed_fault(record)])
                case Problem():
                    add_marks(store, marks_on_problem(record, known=store.marks.of(record.id)))
                    _sync_problem(store.problems, record)


def _sync_result(table: RecordTable[OfTicks], theirs: OfTicks, take: Take) -> None:
    """Take in an interval, an incident or a tick, as far as `take` allows."""
    if take is Take.MARKS:
        return
    ours = table.version(theirs.id)
    if ours is None:
        _add_missing(table, theirs, take)
        return
    if take is Take.LOST:
        return

    merged = merge(ours, Version(theirs, Origin.INDEX))
    if merged.origin is Origin.INDEX:
        table.overwrite(merged.record, unsent=False)
    elif merged.record != ours.record:
        table.update_marks(merged.record)


def _add_missing(table: RecordTable[OfTicks], theirs: OfTicks, take: Take) -> None:
    """Add a record that the store lacks. If it has to be cut off, the index is owed the closed version."""
    if take is Take.LOST and not isinstance(theirs, TickRecord) and theirs.is_open:
        _cut_off(table, theirs)
    else:
        table.overwrite(theirs, unsent=False)


def _cut_off(table: RecordTable[Followed], record: Followed) -> None:
    table.overwrite(replace(record, status=Status.CLOSED, closed_reason=ClosedReason.END_OF_REPLAY), unsent=True)


def cut_off_unfollowed(store: Store, after_tick: int) -> None:
    """Close the open records that no tick follows, if the service has got at least as far as that tick.

    The index gives such records to a store that has run on without it, from an earlier state.
    """
    with store.transaction():
        live = store.checkpoints.get(Checkpoint.LIVE)
        if not live or (live.watermark or 0) < after_tick or store.checkpoints.get(Checkpoint.HANDOVER):
            return
        for interval in store.intervals.open():
            if interval.id not in live.intervals:
                _cut_off(store.intervals, interval)
        for incident in store.incidents.open():
            if incident.id not in live.incidents:
                _cut_off(store.incidents, incident)


def _sync_entered(table: OperatorTable[Entered], theirs: Entered) -> None:
    """Take in a mute or a missed fault. What is stored here wins a tie, whether or not it has been sent."""
    ours = table.get(theirs.id)
    if ours is None:
        table.put_from_index(theirs)
        return
    merged = merge(Version(ours, Origin.LOCAL), Version(theirs, Origin.INDEX)).record
    if merged != ours:
        table.put_from_index(merged)


def _sync_problem(table: ProblemTable, theirs: Problem) -> None:
    """Take in a standing problem. The store does not note which of these it has sent, so the index wins a tie."""
    ours = table.get(theirs.id)
    if ours is None:
        table.overwrite(theirs)
    elif ours != theirs:
        table.overwrite(merge(Version(ours, Origin.SENT), Version(theirs, Origin.INDEX)).record)
