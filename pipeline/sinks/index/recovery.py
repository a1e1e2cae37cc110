"""Which records of the results index are fetched for `sync`, when the store may lack some."""

from ...records.encoding import Json
from ...records.incident import Incident
from ...records.interval import Interval
from ...records.marks import MarkField
from ...store.kinds import TICK_KINDS, RecordKind
from ...store.store import Store
from ...store.sync import Take, cut_off_unfollowed, sync
from ...store.tick_record import TickRecord
from .deleting import Selection
from .index import ResultsIndex


def _records(kind: RecordKind, documents: list[Json]) -> list[Interval | Incident | TickRecord]:
    if kind == RecordKind.INTERVALS:
        return [Interval.from_json(document) for document in documents]
    if kind == RecordKind.INCIDENTS:
        return [Incident.from_json(document) for document in documents]
    return [TickRecord.from_json(document) for document in documents]


def sync_period(store: Store, index: ResultsIndex, start: int, end: int) -> None:
    """Take in the intervals, incidents and ticks of a period, all together or not at all."""
    theirs = []
    for kind in TICK_KINDS:
        theirs += _records(kind, index.documents(kind, start, end))
    sync(store, theirs)


def sync_selection(store: Store, index: ResultsIndex, selection: Selection) -> None:
    """Take in the chosen intervals, incidents and ticks, a page at a time."""
    for kind, query in selection.items():
        for page in index.pages(kind, query):
            sync(store, _records(kind, page))


def sync_after_restore(store: Store, index: ResultsIndex) -> None:
    """Take in the index's newer records, and owe it all others. It may have lost any, as in a rewind that is undone."""
    for kind in TICK_KINDS:
        store.tables[kind].unsent.mark_all()
    index.refresh()
    sync_after_divergence(store, index)
    cut_off_unfollowed(store, after_tick=index.last_tick() or 0)


def sync_after_divergence(store: Store, index: ResultsIndex) -> None:
    """Take in every interval and incident, and owe the index all of them.

    This is for an index that another store has written, or this one after its backup was made.
    """
    for kind in (RecordKind.INTERVALS, RecordKind.INCIDENTS):
        for page in index.pages(kind):
            sync(store, _records(kind, page))
        store.tables[kind].unsent.mark_all()


def sync_after_loss(store: Store, index: ResultsIndex, last_tick: int) -> None:
    """Take in what a store that was lost, or is from a backup, still lacks once its ticks have caught up.

    That is what operators have entered and marked, and the records up to `last_tick` that no tick follows any more.
    """
    sync(store, index.marks())
    sync(store, index.mutes())
    sync(store, index.missed_faults())
    has_a_mark = {"bool": {"should": [{"exists": {"field": f"{field}.at"}} for field in MarkField]}}
    sync(store, index.incidents(has_a_mark), Take.MARKS)
    for kind in TICK_KINDS:
        if index.count_until(kind, last_tick) <= store.tables[kind].size():
            continue
        for page in index.pages(kind):
            sync(store, [record for record in _records(kind, page) if record.updated_at <= last_tick], Take.LOST)
