"""The flagged windows of studies in the results cluster. Each side takes what it lacks, so either may be lost."""

import orjson

from ....conf import ServiceError
from ...records.flagged_window import FlaggedWindow
from ...store.kinds import RecordKind
from ...store.store import Store
from .index import ResultsIndex
from .layout import create_if_missing
from .sending import sending_alone

_KIND = RecordKind.STUDIES
_IDS_PER_SEARCH = 1000


def mirror_studies(store: Store, index: ResultsIndex) -> None:
    """Give the store and the index the same flagged windows. Each has one id, so none is ever doubled."""
    with sending_alone(store, index):
        create_if_missing(index, _KIND)
        their_ids = take_in_studies(store, index)
        if not their_ids >= store.studies.unsent.sent_ids():  # The index was lost, restored or swapped.
            store.studies.unsent.mark_all()
        _send_unsent(store, index)


def take_in_studies(store: Store, index: ResultsIndex) -> set[str]:
    """Give the store the index's windows that it lacks, and send nothing. Returns the ids of all in the index."""
    if not index.exists(_KIND):
        return set()
    their_ids = set()
    for hits in index.client.scroll(index.name(_KIND), {"_source": False}):
        their_ids |= {hit["_id"] for hit in hits}

    lacking = sorted(their_ids - set(store.studies.ids()))
    for first in range(0, len(lacking), _IDS_PER_SEARCH):
        documents = index.search(_KIND, {"terms": {"id": lacking[first : first + _IDS_PER_SEARCH]}})
        with store.transaction():
            for document in documents:
                if not store.studies.get(document["id"]):  # A study may have stored it meanwhile.
                    store.studies.overwrite(FlaggedWindow.from_json(document), unsent=False)
    return their_ids


def _send_unsent(store: Store, index: ResultsIndex) -> None:
    """Send the windows that are owed. One that is refused stays owed."""
    refusals: list[str] = []
    for page in store.studies.unsent.pages():
        refused = index.write(_KIND, [orjson.loads(row.text) for row in page])
        store.studies.unsent.mark_sent([row for position, row in enumerate(page) if position not in refused])
        refusals += refused.values()
        index.refresh()
    if refusals:
        raise ServiceError(f"the index {index.name(_KIND)} refused a record: {refusals[0]}")
