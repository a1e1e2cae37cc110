"""The one way in which marks come into the store, from an operator or from the results index."""

from collections.abc import Iterable

from ..records.mark_fields import marked_mute
from ..records.mark_record import MarkKind, MarkRecord
from .store import Store


def add_marks(store: Store, marks: Iterable[MarkRecord]) -> None:
    """Add the marks that are new, and bring their subjects' fields up to date, in the caller's transaction.

    A subject that is not stored gets its fields when it is.
    """
    for mark in store.marks.add(marks):
        match mark.kind:
            case MarkKind.ACKNOWLEDGED | MarkKind.JUDGED:
                store.incidents.show_marks(mark.subject)
            case MarkKind.ACCEPTED | MarkKind.UNACCEPTED:
                store.problems.show_marks(mark.subject)
            case MarkKind.MUTED | MarkKind.UNMUTED:
                _show_marks_of_mute(store, mark.subject)


def _show_marks_of_mute(store: Store, id: str) -> None:
    record = marked_mute(store.marks.of(id))
    if record and record != store.mutes.get(id):
        store.mutes.put(record)
