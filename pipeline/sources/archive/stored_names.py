"""Finds the names under which a perfSONAR 5 archive stores hosts that their tests give by address.

Its Logstash looks such an address up in reverse DNS, and links are named by the answer. The test's spec keeps the
address as it was given, so the archive itself can say which name belongs to which address.
"""

from collections.abc import Iterator, Sequence

from ....conf import ServiceError
from ...measurements.planned import StoredName
from ...records.encoding import Json
from .layout import Layout
from .naming import real_name
from .profiles import HOST_ROLES, FieldRole
from .reader import ArchiveSource

_ADDRESSES_AT_ONCE = 1000
_FIELD_OF_SPEC = "test.spec."


def _search(layout: Layout, role: FieldRole, addresses: Sequence[str], start: int, end: int) -> Json | None:
    """Return the search for the newest name of each address at one end, or None if the layout has only one spelling."""
    stored, *others = layout.fields[role]
    given = next((field for field in others if field.name.startswith(_FIELD_OF_SPEC)), None)
    if not given:
        return None
    newest_name = {
        "terms": {"field": stored.name, "size": 1, "order": {"time": "desc"}},
        "aggs": {"time": {"max": {"field": layout.time_field}}},
    }
    by_address = {"terms": {"field": given.name, "size": len(addresses)}, "aggs": {"names": newest_name}}
    in_period = {"range": {layout.time_field: {"gte": start, "lt": end, "format": "epoch_millis"}}}
    query = {"bool": {"filter": [in_period, given.among(addresses)]}}
    return {"size": 0, "track_total_hits": False, "query": query, "aggs": {"addresses": by_address}}


def _names_in(reply: Json) -> list[tuple[str, StoredName]]:
    """Return each address in a reply with its name."""
    found = []
    try:
        for of_address in reply.get("aggregations", {}).get("addresses", {}).get("buckets", []):
            for of_name in of_address["names"]["buckets"]:
                if name := real_name(of_name["key"]):
                    found.append((str(of_address["key"]), StoredName(int(of_name["time"]["value"]), name)))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        raise ServiceError("the archive's reply about the names of addresses is malformed") from None
    return found


def _searches(archive: ArchiveSource, addresses: Sequence[str], start: int, end: int) -> Iterator[tuple[str, Json]]:
    """Yield each search that is needed, with its index."""
    for first in range(0, len(addresses), _ADDRESSES_AT_ONCE):
        for layout in archive.layouts:
            for role in HOST_ROLES:
                if body := _search(layout, role, addresses[first : first + _ADDRESSES_AT_ONCE], start, end):
                    yield layout.index, body


def stored_names(archive: ArchiveSource, addresses: Sequence[str], start: int, end: int) -> dict[str, StoredName]:
    """Return the newest name of each of the addresses that has a document in [start, end)."""
    newest: dict[str, StoredName] = {}
    for index, body in _searches(archive, addresses, start, end):
        for address, name in _names_in(archive.client.search(index, body)):
            newest[address] = max(name, newest.get(address, name))
    return newest
