"""Runs aggregations on an archive, and pages through those that group documents by fields."""

from collections.abc import Iterator, Mapping, Sequence

import orjson

from ...clients.replies import Aggregated, Group, Groups
from ...clients.search import Client, ShapeT
from ...records.encoding import Json
from .paging import Field

GROUPS_PER_PAGE = 5000
_ANSWER = "n"  # the name of the one aggregation in a search


def aggregate(client: Client, index: str, query: Json, aggregation: Json, shape: type[ShapeT]) -> ShapeT | None:
    """Return the result of an aggregation over the documents that match, or None if the index no longer exists."""
    body = {"size": 0, "track_total_hits": False, "query": query, "aggs": {_ANSWER: aggregation}}
    reply = client.read(Aggregated, client.search(index, body))
    if _ANSWER in reply.aggregations:
        return client.read(shape, reply.aggregations[_ANSWER])
    if reply.shards.total:
        raise client.malformed("it lacks the aggregation that was asked for")
    return None


def _as_text(key: Json) -> Json:
    """Return a group's key with its numbers and booleans as text, which is how the next page has to be asked for.

    Where a backing index lacks a field, OpenSearch takes the field for text and refuses anything else.
    An index that has the field parses the text.
    """
    texts = {}
    for name, value in key.items():
        is_text_or_missing = value is None or isinstance(value, str)
        texts[name] = value if is_text_or_missing else orjson.dumps(value).decode()
    return texts


def groups_of(
    client: Client,
    index: str,
    query: Json,
    fields: Sequence[Field],
    aggregations: Json | None = None,
    page_size: int | None = None,
) -> Iterator[list[Group]]:
    """Yield, a page at a time, each combination of these fields' values among the documents that match.

    A document that lacks a field has None there. Each group has the results of `aggregations` for its documents.
    """
    sources = {field.name: {"terms": {"field": field.name, "missing_bucket": True}} for field in fields}
    return composite_pages(client, index, query, sources, aggregations, page_size or GROUPS_PER_PAGE)


def composite_pages(
    client: Client, index: str, query: Json, sources: Mapping[str, Json], aggregations: Json | None, page_size: int
) -> Iterator[list[Group]]:
    """Yield the buckets of a composite aggregation, a page at a time. `sources` has each part of their key by name."""
    names = sources.keys()
    composite: Json = {"size": page_size, "sources": [{name: source} for name, source in sources.items()]}
    aggregation = {"composite": composite}
    if aggregations:
        aggregation["aggs"] = aggregations

    earlier_keys = []
    while page := aggregate(client, index, query, aggregation, Groups):
        if any(group.key.keys() != names for group in page.buckets):
            raise client.malformed("its groups are not by the fields that were asked for")
        yield page.buckets
        if len(page.buckets) < page_size:
            return
        if page.after_key.keys() != names or page.after_key in earlier_keys:
            raise client.malformed("its pages of groups do not lead on")
        earlier_keys.append(page.after_key)
        composite["after"] = _as_text(page.after_key)
