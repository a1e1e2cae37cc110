"""Choosing documents of the results indices, and deleting them. Only `jobs/service/removal.py` deletes."""

from collections.abc import Sequence

from ....conf import ServiceError
from ...clients.search import Action
from ...records.encoding import Json
from ...records.vocabulary import Status
from ...store.kinds import TICK_KINDS, RecordKind
from .index import ResultsIndex, time_range

Selection = dict[RecordKind, Json]  # It has a query for each index in which it chooses documents.


def closed_before(time: int) -> Selection:
    """Choose the ticks before that time, and the records that were closed by then."""
    is_open = {"term": {"status": Status.OPEN}}
    return {kind: {"bool": {"filter": time_range(kind, "end", lt=time), "must_not": is_open}} for kind in TICK_KINDS}


def created_after(tick: int) -> Selection:
    """Choose the later ticks, and the records that one of them was the first to write."""
    return {kind: time_range(kind, "detected_at", gt=tick) for kind in TICK_KINDS}


def changed_after(tick: int) -> Selection:
    """Choose the later ticks, and all records that they wrote or changed."""
    return {kind: time_range(kind, "updated_at", gt=tick) for kind in TICK_KINDS}


def studied(**bounds: int) -> Selection:
    """Choose the flagged windows whose end is within bounds such as `lt`, in ms."""
    return {RecordKind.STUDIES: time_range(RecordKind.STUDIES, "end", **bounds)}


def with_ids(kind: RecordKind, ids: Sequence[str]) -> Selection:
    return {kind: {"terms": {"id": list(ids)}}} if ids else {}


def delete(index: ResultsIndex, selection: Selection) -> None:
    """Delete the chosen documents. No later search finds them, or it would take them in again."""
    has_deleted = False
    for kind, query in selection.items():
        if not index.exists(kind):
            continue
        for page in index.client.scroll(index.name(kind), {"_source": False, "query": query}):
            deletions = [Action({"delete": {"_index": hit["_index"], "_id": hit["_id"]}}) for hit in page]
            if refused := index.client.bulk(deletions):
                raise ServiceError(f"results could not be deleted: {next(iter(refused.values()))}")
            has_deleted = has_deleted or bool(deletions)
    if has_deleted:
        index.refresh()
