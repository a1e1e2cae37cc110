"""The receipts of weekly reviews in the results cluster, which outlive a lost `state_dir`."""

from contextlib import suppress

from ....conf import ServiceError
from ....conf.times import iso
from ...clients.search import Refused, path_of
from ...store.kinds import RecordKind
from ...store.receipts import Receipt, Receipts
from .index import FORBIDDEN, ResultsIndex
from .layout import create_if_missing


def recall_receipts(receipts: Receipts, index: ResultsIndex, since: int) -> None:
    """Take in the index's receipts for the weeks that have ended since then, and owe it those that it lacks."""
    try:
        documents = index.search(RecordKind.RECEIPTS, {"range": {"end": {"gte": iso(since)}}})
    except Refused as refusal:
        if refusal.status != FORBIDDEN:  # An account that may not read them has written none either.
            raise
        documents = []
    theirs = {Receipt.from_json(document) for document in documents}
    receipts.put(theirs, unsent=False)
    receipts.put(set(receipts.since(since)) - theirs, unsent=True)


def send_receipts(receipts: Receipts, index: ResultsIndex) -> None:
    """Send those that the index is owed. It is made with the first."""
    owed = receipts.unsent()
    create_if_missing(index, RecordKind.RECEIPTS)
    if refused := index.write(RecordKind.RECEIPTS, [receipt.to_json() for receipt in owed]):
        raise ServiceError(
            f"the index {index.name(RecordKind.RECEIPTS)} refused a record: {next(iter(refused.values()))}"
        )
    with suppress(Refused):  # Without that right, they show within the refresh interval.
        index.client.request("POST", path_of(index.name(RecordKind.RECEIPTS), "_refresh"))
    receipts.put(owed, unsent=False)
