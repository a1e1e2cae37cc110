"""The one way in which records of the results index come into the store."""

from collections.abc import Iterable
from enum import Enum, auto

from ..records.copying import replace
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.missed import MissedFault
from ..records.mutes import MuteRecord
from ..records.problems import Problem
from ..records.vocabulary import ClosedReason, Status
from .merging import Origin, SyncedRecord, Version, is_newer, merge, with_marks_of
from .operator_table import Entered, OperatorTable
from .problems import ProblemTable
from .store import Store
from .table import RecordTable, Stored
from .tick_record import TickRecord


class Take(Enum):
    """How much is taken of the index's intervals, incidents and ticks. Any other record is always merged."""

    EVERYTHING = auto()  # Records that the store lacks, newer versions and newer marks.
    MARKS = auto()  # Only newer marks, for the records that the store has.
    LOST = auto()  # Only records that the store lacks. No tick will follow these, so an open one is cut off.


def sync(store: Store, theirs: Iterable[SyncedRecord], take: Take = Take.EVERYTHING) -> None:
    """Merge records that were fetched from the results index into the store, in one transaction."""
    records = list(theirs)  # The store must not stay locked while they are fetched.
    if not records:
        return
    with store.transaction():
        for record in records:
            match record:
                case Interval():
                    _sync_result(store.intervals, record, take)
                case Incident():
                    _remember_newer_marks(store, record, take)
                    _sync_result(store.incidents, record, take)
                case TickRecord():
                    _sync_result(store.ticks, record, take)
                case MuteRecord():
                    _sync_entered(store.mutes, record)
                case MissedFault():
                    _sync_entered(store.missed, record)
                case Problem():
                    _sync_problem(store.problems, record)


def _sync_result(table: RecordTable[Stored], theirs: Stored, take: Take) -> None:
    """Take in an interval, an incident or a tick, as far as `take` allows."""
    ours = table.version(theirs.id)
    if ours is None:
        _add_missing(table, theirs, take)
        return
    if take is Take.LOST:
        return

    if take is Take.MARKS:
        merged = Version(with_marks_of(ours.record, theirs), ours.origin)
    else:
        merged = merge(ours, Version(theirs, Origin.INDEX))
    if merged.origin is Origin.INDEX:
        table.overwrite(merged.record, unsent=False)
    elif merged.record != ours.record:
        table.update_marks(merged.record)


def _add_missing(table: RecordTable[Stored], theirs: Stored, take: Take) -> None:
    """Add a record that the store lacks. If it has to be cut off, the index is owed the closed version."""
    if take is Take.MARKS:
        return
    if take is Take.LOST and not isinstance(theirs, TickRecord) and theirs.is_open:
        cut_off = replace(theirs, status=Status.CLOSED, closed_reason=ClosedReason.END_OF_REPLAY)
        table.overwrite(cut_off, unsent=True)
    else:
        table.overwrite(theirs, unsent=False)


def _remember_newer_marks(store: Store, theirs: Incident, take: Take) -> None:
    """Add the index's newer marks on a stored incident to its history, even if it has come back there meanwhile."""
    if take is Take.LOST or not (theirs.acknowledged or theirs.judged):
        return
    ours = store.incidents.get(theirs.id)
    if ours is None:
        return
    if theirs.acknowledged and is_newer(theirs.acknowledged, than=ours.acknowledged):
        store.history.add_mark(theirs, theirs.acknowledged)
    if theirs.judged and is_newer(theirs.judged, than=ours.judged):
        store.history.add_mark(theirs, theirs.judged)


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
