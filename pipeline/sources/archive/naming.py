"""Works out which link a document is of, from the values of its fields."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....models.compiled import Array
from ...measurements.mesh import Link
from ...measurements.streams import number_of_streams
from ...records.encoding import Json
from ...records.series import UDP, test_with_streams
from .layout import Layout
from .profiles import HOST_ROLES, SITE_ROLES, FieldRole

MISSING_NUMBER = 9e18  # a missing sort value is the largest long, or infinity
UNKNOWN_IP_VERSION = 0
_SPEC_ROLES = (FieldRole.IP_VERSION, FieldRole.REVERSE, FieldRole.UDP, FieldRole.STREAMS)
KEY_ROLES = (*HOST_ROLES, *_SPEC_ROLES)  # these tell links apart
_LINK_ROLES = (*HOST_ROLES, *SITE_ROLES, *_SPEC_ROLES)
_TRUE = ("true", "1", "1.0")
_SIX = (*_TRUE, "6", "6.0")  # OSG's field `ipv6` says yes or no

Columns = Mapping[str, Sequence[object]]  # for each field, its value in each document


def real_name(value: object) -> str | None:
    """Return a value as text, or None if it names nothing. A host that did not resolve has Logstash's `%{...}`."""
    is_missing = value is None or (isinstance(value, int | float) and value >= MISSING_NUMBER)
    if is_missing:
        return None
    name = str(value).strip()
    if not name or name.startswith("%{") or name.lower() == "unknown":
        return None
    return name


def _first_real_name(values: Sequence[object]) -> str | None:
    for value in values:
        if name := real_name(value):
            return name
    return None


@lru_cache(maxsize=200_000)  # each tick meets the same links again
def _link_of(
    upper_case_sites: bool, test: str | None, counts_streams: bool, *candidates: tuple[object, ...]
) -> Link | None:
    """Return a document's link, or None if it lacks a host. `candidates` has its values for each of _LINK_ROLES."""
    src, dest, src_site, dest_site, version, reverse, udp, streams = map(_first_real_name, candidates)
    if not (src and dest):
        return None
    if upper_case_sites:
        src_site = src_site and src_site.upper()
        dest_site = dest_site and dest_site.upper()
    ip_version = UNKNOWN_IP_VERSION
    if version:
        ip_version = 6 if version.lower() in _SIX else 4
    if str(udp).lower() in _TRUE:
        test = UDP
    elif counts_streams:
        test = test_with_streams(number_of_streams(streams))
    if str(reverse).lower() in _TRUE:  # the destination sends
        return Link(src=dest, dest=src, ip_version=ip_version, src_site=dest_site, dest_site=src_site, test=test)
    return Link(src, dest, ip_version, src_site, dest_site, test)


def link_of_row(layout: Layout, row: Json, upper_case_sites: bool) -> Link | None:
    """Return the link that these values of fields name, or None if they lack a host."""
    candidates = []
    for role in _LINK_ROLES:
        values = [row.get(field.name) for field in layout.fields.get(role, ())]
        candidates.append(tuple(values))
    return _link_of(upper_case_sites, layout.test, layout.counts_streams, *candidates)


def links_of_columns(layout: Layout, columns: Columns, upper_case_sites: bool) -> list[Link | None]:
    """Return the link that each row of the columns names, or None where it lacks a host."""
    absent = [None] * max(map(len, columns.values()))
    candidates_by_role = []
    for role in _LINK_ROLES:
        role_columns = [columns.get(field.name, absent) for field in layout.fields.get(role, ())] or [absent]
        candidates_by_role.append(zip(*role_columns, strict=True))
    rows = zip(*candidates_by_role, strict=True)
    return [_link_of(upper_case_sites, layout.test, layout.counts_streams, *candidates) for candidates in rows]


def distinct_names(layout: Layout, table: pa.Table) -> tuple[Columns, Array]:
    """Return each distinct combination of the fields that name a link, and each document's number among them."""
    all_fields = layout.fields_of(*KEY_ROLES, *SITE_ROLES)
    names = [field.name for field in all_fields if field.name in table.schema.names]
    numbers = np.zeros(len(table), np.int64)
    for name in names:
        codes = pc.dictionary_encode(table[name].combine_chunks(), null_encoding="encode")
        combined = numbers * len(codes.dictionary) + codes.indices.to_numpy()
        numbers = pc.dictionary_encode(pa.array(combined)).indices.to_numpy().astype(np.int64)
    example_rows = np.empty(numbers.max() + 1, np.int64)
    example_rows[numbers] = np.arange(len(table))
    return table.select(names).take(example_rows).to_pydict(), numbers


def rc_sites_in(columns: Columns) -> dict[str, str]:
    """Return the RC site of each network route, in upper case, as far as OSG's documents name both."""
    rc_sites = {}
    for side in HOST_ROLES:
        routes = columns.get(f"{side}_netsite", ())
        sites = columns.get(f"{side}_rcsite", ())
        for route_value, site_value in set(zip(routes, sites, strict=False)):
            route = real_name(route_value)
            site = real_name(site_value)
            if route and site:
                rc_sites[route.upper()] = site.upper()
    return rc_sites
