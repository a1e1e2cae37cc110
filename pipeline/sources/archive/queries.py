"""Builds the queries that select an archive's documents by time and by host."""

from collections.abc import Sequence

from ....conf.settings import LinkPattern
from ...records.encoding import Json
from ...records.series import folded
from .layout import Layout
from .paging import Field
from .profiles import HOST_ROLES, FieldRole

_MOST_WILDCARDS = 100  # for each setting; OpenSearch allows a query 1,024 clauses


def any_of(clauses: list[Json]) -> Json:
    """Return a query for the documents that match at least one of the clauses."""
    return {"bool": {"should": clauses, "minimum_should_match": 1}}


def _matching_hosts(patterns: Sequence[str], fields: list[Field]) -> Json | None:
    """Return a query for the documents with a host that matches a pattern, or None if the server cannot be asked.

    It cannot where there are too many patterns, a field is no plain keyword, or a pattern has syntax that it lacks.
    """
    spellings = []
    for pattern in patterns:
        spellings += [folded(pattern), folded(pattern) + "."]
    if not 0 < len(spellings) * len(fields) <= _MOST_WILDCARDS:
        return None
    if any(field.types != ("keyword",) for field in fields):
        return None
    if any("[" in spelling or "\\" in spelling for spelling in spellings):
        return None
    wildcards = []
    for field in fields:
        for spelling in spellings:
            wildcards.append({"wildcard": {field.name: {"value": spelling, "case_insensitive": True}}})
    return any_of(wildcards)


def _wanted_hosts(layout: Layout, wanted: LinkPattern) -> list[Json]:
    """Return clauses that leave most unwanted hosts on the server. The exact selection is made after reading."""
    either_end = layout.fields_of(*HOST_ROLES)
    senders = either_end if layout.has_reverse_tests else layout.fields_of(FieldRole.SRC)
    receivers = either_end if layout.has_reverse_tests else layout.fields_of(FieldRole.DEST)
    clauses = [
        _matching_hosts(wanted.host, either_end),
        _matching_hosts(wanted.src, senders),
        _matching_hosts(wanted.dest, receivers),
    ]
    return [clause for clause in clauses if clause]


def documents_between(layout: Layout, start: int, end: int, wanted: LinkPattern, filters: Sequence[Json] = ()) -> Json:
    """Return a query for the layout's documents in [start, end) that may be of wanted links, and pass the filters."""
    in_period = {"range": {layout.time_field: {"gte": start, "lt": end, "format": "epoch_millis"}}}
    return {
        "bool": {
            "filter": [in_period, *filters, *_wanted_hosts(layout, wanted)],
            "must_not": [layout.unwanted] if layout.unwanted else [],
        }
    }


def at_moments(layout: Layout, times: Sequence[int]) -> Json:
    """Return a query for the documents of exactly these times."""
    return any_of(
        [{"range": {layout.time_field: {"gte": time, "lte": time, "format": "epoch_millis"}}} for time in times]
    )


def between_hosts(layout: Layout, senders: set[str], receivers: set[str]) -> list[Json]:
    """Return filters that pass at least the tests from these senders to these receivers.

    A reverse test is stored with its ends the other way round, so then any of the hosts may be at either end.
    """
    sources = senders | receivers if layout.has_reverse_tests else senders
    destinations = senders | receivers if layout.has_reverse_tests else receivers
    return [
        any_of([field.among(sources) for field in layout.fields[FieldRole.SRC]]),
        any_of([field.among(destinations) for field in layout.fields[FieldRole.DEST]]),
    ]
