"""Sending the records of ticks and of operators from the store to the results indices."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import orjson

from ....conf import ServiceError
from ....conf.times import SECOND
from ...clients.search import path_of
from ...clients.sqlite import locked
from ...records.encoding import Json
from ...records.incident import Incident
from ...records.marks import MarkField
from ...store.facts import Fact
from ...store.kinds import TICK_KINDS, RecordKind
from ...store.operator_table import Entered, OperatorTable
from ...store.store import Store
from ...store.sync import Take, sync
from ...store.unsent import UnsentRow
from .index import ResultsIndex
from .layout import create_if_missing, upgrade_once
from .marks import share_marks
from .recovery import sync_after_restore


@contextmanager
def sending_alone(store: Store, index: ResultsIndex) -> Iterator[None]:
    """Let one sender at a time work on a store, or a slower one could put an older version over a newer one."""
    with store.path.with_name("send.lock").open("a") as lock:
        if not locked(lock, index.client.settings.timeout / SECOND):
            raise ServiceError("another sender is still waiting for the results cluster")
        yield


def send_unsent(store: Store, index: ResultsIndex) -> None:
    """Send all that the index is owed. A record that it refuses stays unsent, and is offered again next time."""
    with sending_alone(store, index):
        if store.facts.get(Fact.RESTORED):
            sync_after_restore(store, index)
            store.facts.drop(Fact.RESTORED)
        _prepare_indices(store, index)
        refusals = share_marks(store, index)  # Marks go first, since those that come in change records.
        refusals += _send_results(store, index)
        refusals += _send_entered(store, index, store.mutes, fetch_theirs=index.mutes)
        refusals += _send_entered(store, index, store.missed, fetch_theirs=index.missed_faults)
        index.refresh()
    if refusals:
        raise ServiceError(f"the results index refused {len(refusals)} records, which are kept; first {refusals[0]}")


def _prepare_indices(store: Store, index: ResultsIndex) -> None:
    """Create and upgrade the indices. If any lacks what it was sent, all of them are owed everything again."""
    if not all(_has_what_was_sent(store, index, kind) for kind in TICK_KINDS):
        for kind in TICK_KINDS:
            store.tables[kind].unsent.mark_all()
        for kind in TICK_KINDS:
            create_if_missing(index, kind)
    for kind in TICK_KINDS:
        upgrade_once(index, kind, store)


def _has_what_was_sent(store: Store, index: ResultsIndex, kind: RecordKind) -> bool:
    """Say whether the index has the latest record that was sent. If not, it was lost, restored or swapped."""
    if not index.exists(kind):
        return False
    ours = store.tables[kind].unsent.latest_sent()
    if not ours:
        return True
    (theirs,) = _get_by_id(index, kind, [ours["id"]])
    if "error" in theirs:
        raise ServiceError(f"the results index {index.name(kind)} cannot be read yet")
    return bool(theirs["found"] and theirs["_source"].get("updated_at") == ours.get("updated_at"))


def _get_by_id(index: ResultsIndex, kind: RecordKind, ids: Sequence[str], **parameters: str) -> list[Json]:
    """Return the cluster's answer for each id. Unlike a search, this sees what has not been refreshed yet."""
    reply = index.client.request("POST", path_of(index.name(kind), "_mget"), {"ids": ids}, **parameters)
    return list(reply["docs"])


def _send_results(store: Store, index: ResultsIndex) -> list[str]:
    """Send the unsent intervals, incidents and ticks. Returns why any were refused."""
    # Ticks are read first and sent last, so that a tick in the index vouches for all the records that it wrote.
    tick_pages = list(store.ticks.unsent.pages())
    refusals = []
    for page in store.intervals.unsent.pages():
        refusals += _send_page(store, index, RecordKind.INTERVALS, page)
    for page in store.incidents.unsent.pages():
        refusals += _send_page(store, index, RecordKind.INCIDENTS, _with_newer_marks(store, index, page))
    for page in tick_pages:
        refusals += _send_page(store, index, RecordKind.TICKS, page)
    return refusals


def _send_page(store: Store, index: ResultsIndex, kind: RecordKind, page: Sequence[UnsentRow]) -> list[str]:
    """Send the rows, and mark those that were taken. Returns why the others were refused."""
    documents = [orjson.loads(row.text) for row in page]
    if kind == RecordKind.INTERVALS:
        documents = [_with_sites(document) for document in documents]
    refused = index.write(kind, documents)
    store.tables[kind].unsent.mark_sent([row for position, row in enumerate(page) if position not in refused])
    return [f"{page[position].id}: {reason}" for position, reason in refused.items()]


def _with_sites(interval: Json) -> Json:
    """Add the field `sites`, so that one filter of a dashboard serves both intervals and incidents."""
    sites = {site for site in (interval["src_site"], interval["dest_site"]) if site}
    return interval | {"sites": sorted(sites)}


def _with_newer_marks(store: Store, index: ResultsIndex, page: list[UnsentRow]) -> list[UnsentRow]:
    """Take in the marks that these incidents show in the index, so that sending them does not write over one.

    An earlier release sent its marks in no other way, and the store may be from a backup that lacks them.
    """
    kind = RecordKind.INCIDENTS
    only_marks = _get_by_id(index, kind, [row.id for row in page], _source_includes=",".join(MarkField))
    marked_ids = [answer["_id"] for answer in only_marks if any(answer.get("_source", {}).values())]
    if not marked_ids:
        return page
    answers = _get_by_id(index, kind, marked_ids)
    sync(store, [Incident.from_json(answer["_source"]) for answer in answers if answer.get("found")], Take.MARKS)
    return [store.incidents.unsent.read_again(row) if row.id in marked_ids else row for row in page]


def _send_entered(
    store: Store, index: ResultsIndex, table: OperatorTable[Entered], fetch_theirs: Callable[[], list[Entered]]
) -> list[str]:
    """Send the mutes or the missed faults. Their index is made with the first. Returns why any were refused."""
    if table.documents(only_unsent=True):
        sync(store, fetch_theirs())  # A mute may have been lifted there.
    owed = table.documents()
    is_new_index = bool(owed) and create_if_missing(index, table.kind)
    if not is_new_index:
        owed = table.documents(only_unsent=True)
    refused = index.write(table.kind, owed)
    table.mark_sent(document for position, document in enumerate(owed) if position not in refused)
    return [f"{owed[position]['id']}: {reason}" for position, reason in refused.items()]
