"""Fetches the documents of a query as a table, and takes the measured values out of it."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....models.compiled import Array
from ...clients.search import Client
from ...measurements.paths import PathTable
from ...records.encoding import Json
from .layout import Layout
from .naming import KEY_ROLES, MISSING_NUMBER, real_name
from .paging import PATH, read_columns
from .path_reading import PathReader
from .profiles import HOST_ROLES, FieldRole
from .queries import any_of

_Readings = dict[str, Array]  # for each role, a float for each document; NaN where it has none

# These only qualify another value, so a test that has nothing else has measured nothing.
_SUPPORTING_ROLES = (
    FieldRole.BUCKET_WIDTH,
    FieldRole.SENT,
    FieldRole.RETRANSMITS,
    FieldRole.UDP_SENT,
    FieldRole.UDP_LOST,
)
_MS_PER_SECOND = 1000


def _useless_names(pages: list[pa.Table], host_field: str) -> set[str | None]:
    """Return the values of this field that name no host, such as None and placeholders."""
    names: set[str | None] = set()
    for page in pages:
        names.update(page[host_field].unique().to_pylist())
    return {name for name in names if not real_name(name)}


def _without(page: pa.Table, host_field: str, names: set[str | None]) -> pa.Table:
    """Return the page without the documents that have one of these values in the field."""
    has_such_a_name = pc.is_in(page[host_field], pa.array(names, pa.string()))
    return page.filter(pc.invert(has_such_a_name))


def fetch_pages(client: Client, layout: Layout, path_reader: PathReader | None, query: Json) -> list[pa.Table]:
    """Return the time, the link and the values of the documents that match, as a table for each page.

    Names cost the server most. So at first only the best field is read for each host, and the documents in which that
    is useless are then read again with the spare fields too.
    """
    numbers = [role for role in layout.values if role is not FieldRole.ROUTE]
    all_fields = layout.fields_of(FieldRole.TIMESTAMP, *KEY_ROLES, *numbers)
    host_fields = [layout.best_field(role) for role in HOST_ROLES]
    spare_fields = [field for field in layout.fields_of(*HOST_ROLES) if field.name not in host_fields]
    first_fields = [field for field in all_fields if field not in spare_fields]
    pages = read_columns(client, layout.index, query, first_fields, path_reader)
    if not spare_fields:
        return pages

    nameless: list[Json] = []
    for host_field in host_fields:
        if useless := _useless_names(pages, host_field):
            pages = [_without(page, host_field, useless) for page in pages]
            placeholders = sorted(name for name in useless if name is not None)
            nameless.append({"terms": {host_field: placeholders}})
            nameless.append({"bool": {"must_not": {"exists": {"field": host_field}}}})
    if nameless:
        only_nameless = {"bool": {"filter": [query, any_of(nameless)]}}
        pages += read_columns(client, layout.index, only_nameless, all_fields, path_reader)
    return pages


def _column(layout: Layout, role: FieldRole, table: pa.Table, paths: PathTable) -> Array:
    """Return each document's value for a role: a number, NaN, or the code that `paths` gives to its traceroute."""
    if role is FieldRole.ROUTE:
        texts = pc.dictionary_encode(table[PATH].combine_chunks())
        codes = np.array([paths.code(text) for text in texts.dictionary.to_pylist()])
        return np.asarray(codes[texts.indices.to_numpy()])
    values = table[layout.best_field(role)].to_numpy()
    return np.where(values < MISSING_NUMBER, values, np.nan)


def _mark_total_loss(readings: _Readings) -> None:
    """Give each delay of 0 a mean and a deviation of 0, unless it has its own.

    Cleaning drops such a delay as that of a test which lost every packet. This is for a stream whose loss is in
    another index, and so cannot explain the 0.
    """
    delays = readings[FieldRole.DELAY]
    for role in (FieldRole.DELAY_MEAN, FieldRole.DELAY_SD):
        given = readings.get(role, np.full(len(delays), np.nan))
        readings[role] = np.where((delays == 0) & np.isnan(given), 0, given)


def readings_of(layout: Layout, table: pa.Table, paths: PathTable, set_aside: Counter[str]) -> _Readings:
    """Return the table's values in the form that `to_samples` takes. Tests without any are counted in `set_aside`."""
    readings: _Readings = {role: _column(layout, role, table, paths) for role in layout.values}
    has_value = [np.isfinite(readings[role]) for role in layout.values if role not in _SUPPORTING_ROLES]
    set_aside["tests without a value"] += int((~np.any(has_value, axis=0)).sum())

    if FieldRole.DELAY in readings and FieldRole.PACKET_LOSS not in readings:
        _mark_total_loss(readings)
    if FieldRole.RTT_SECONDS in readings:
        readings["rtt"] = _MS_PER_SECOND * readings.pop(FieldRole.RTT_SECONDS)
    return readings
