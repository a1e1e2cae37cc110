"""Divides time into slices, by which documents are counted, and joins slices into batches to fetch."""

from collections.abc import Iterator
from typing import NamedTuple

from ....conf.times import MINUTE

SLICE = 5 * MINUTE
UP_TO_DATE = -1  # in place of a slice's count: it must not be fetched
_MOST_DOCUMENTS = 300_000  # in a batch, unless one slice has more


class Batch(NamedTuple):
    """A range of time whose documents are fetched together."""

    start: int
    end: int
    documents: int


def batches(counts: dict[int, int]) -> Iterator[Batch]:
    """Join slices into batches of a bounded size. `counts` has the documents of each slice, by its start.

    A batch may span slices that are empty, but none that is UP_TO_DATE.
    """
    start = 0
    end = 0
    documents = 0
    for time, count in sorted(counts.items()):
        ends_the_batch = count == UP_TO_DATE or documents + count > _MOST_DOCUMENTS
        if documents and ends_the_batch:
            yield Batch(start, end, documents)
            documents = 0
        if count > 0:
            if not documents:
                start = time
            end = time + SLICE
            documents += count
    if documents:
        yield Batch(start, end, documents)
