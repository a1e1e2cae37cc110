"""Marks in the results cluster. Neither side ever changes or deletes one, so each only adds what it lacks."""

from ...store.kinds import RecordKind
from ...store.store import Store
from ...store.sync import sync
from .index import ResultsIndex
from .layout import create_if_missing


def share_marks(store: Store, index: ResultsIndex) -> list[str]:
    """Give the store and the index the marks of both. The index is made with the first. Returns any refusals."""
    if not store.marks.count(only_unsent=True) and index.count_marks() == store.marks.count():
        return []
    theirs = index.marks()
    sync(store, theirs)
    their_ids = {mark.id for mark in theirs}
    owed = [mark for mark in store.marks.all() if mark.id not in their_ids]
    if owed:
        create_if_missing(index, RecordKind.MARKS)
    refused = index.write(RecordKind.MARKS, [mark.to_json() for mark in owed])
    taken_ids = {mark.id for position, mark in enumerate(owed) if position not in refused}
    with store.transaction():
        store.marks.note_sent(their_ids | taken_ids)
    return [f"{owed[position].id}: {reason}" for position, reason in refused.items()]
