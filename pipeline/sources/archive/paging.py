"""Reads columns out of an archive, completely and with no state on the server.

Every wanted field is a sort key. The reply is then one short array per document, from doc values, and
`search_after` needs no tiebreaker: documents tied on every field are repeats, which are dropped anyway.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import orjson
import pyarrow as pa
import pyarrow.csv

from ....conf import InputError
from ...clients.replies import Page
from ...clients.search import Client, path_of
from ...measurements.paths import is_address, path_text, unreached
from ...records.encoding import Json
from .profiles import FieldRole

PATH = "_path"  # the column that holds each traceroute as text
PAGE_SIZE = 10_000
# The bytes of a reply before the values of its first hit, between those of two hits, and after those of the last.
_BEFORE_HITS = b',"hits":{"hits":[{"sort":['
_BETWEEN_HITS = b']},{"sort":['
_AFTER_HITS = b"]}]}}"
_SMALL_TYPES = ("integer", "short", "byte")  # a missing one would sort as a number that looks real
_TEXT_TYPES = ("keyword", "constant_keyword", "wildcard", "ip")

PathFields = Mapping[FieldRole, str]  # for each part of a traceroute, its name in a document's `_source`


class Field(NamedTuple):
    """A field that can be sorted on, as an index maps it."""

    name: str
    types: tuple[str, ...]  # more than one where backing indices disagree

    @property
    def is_text(self) -> bool:
        return self.types[0] in _TEXT_TYPES

    def among(self, names: Iterable[str]) -> Json:
        """Return a query for the documents with one of these names here. A field of addresses refuses other names."""
        if "ip" in self.types:
            names = filter(is_address, names)
        return {"terms": {self.name: sorted(names)}}

    def sort_key(self) -> Json:
        """Return the sort key that gives this field's values: times in ms, and numbers in one type for all indices."""
        options = {"order": "asc", "unmapped_type": self.types[0]}
        is_mixed_or_small = len(self.types) > 1 or self.types[0] in _SMALL_TYPES
        if "date_nanos" in self.types:
            options["numeric_type"] = "date"
        elif is_mixed_or_small and not self.is_text:
            options["numeric_type"] = "double"
        return {self.name: options}


class _Page(NamedTuple):
    """The documents of one reply."""

    table: pa.Table
    last_values: list[object]  # the sort values of the last document, after which the next page starts


def _member(source: object, name: str) -> object:
    """Return the value of a dotted name, which may be stored as it is or as nested objects; None if there is none."""
    if not isinstance(source, dict):
        return None
    if name in source:
        return source[name]
    for key, inner in source.items():
        if not name.startswith(key + "."):
            continue
        if value := _member(inner, name.removeprefix(key + ".")):
            return value
    return None


def _path_of_document(source: Json, path_fields: PathFields) -> str:
    """Return a document's traceroute as text. pScheduler's own list of hops is preferred to the flat lists."""

    def part(role: FieldRole) -> object:
        return _member(source, path_fields.get(role, ""))

    paths = part(FieldRole.PATHS)
    first_path = paths[0] if isinstance(paths, list) and paths else None
    if isinstance(first_path, list):
        text = path_text(first_path)
    else:
        text = path_text(part(FieldRole.ROUTE), ttls=part(FieldRole.TTLS), asns=part(FieldRole.ASNS))
    if part(FieldRole.REACHED) in (False, "false"):
        return unreached(text)
    return text


def _paths(hits: list[Json], path_fields: PathFields) -> list[str]:
    """Return the traceroute of each hit as text. Most repeat, so each distinct one is worked out once."""
    text_of_source: dict[bytes, str] = {}
    texts = []
    for hit in hits:
        source = hit.get("_source", {})
        key = orjson.dumps(source)
        if key not in text_of_source:
            text_of_source[key] = _path_of_document(source, path_fields)
        texts.append(text_of_source[key])
    return texts


def _through_json(hits: list[Json], schema: pa.Schema, path_fields: PathFields | None) -> pa.Table:
    """Return the table of hits that have been parsed as JSON."""
    columns = zip(*(hit["sort"] for hit in hits), strict=True)
    arrays = []
    for column, field in zip(columns, schema, strict=True):
        values = column if field.type == pa.string() else map(float, column)
        arrays.append(pa.array(values, field.type))
    table = pa.table(arrays, schema=schema)
    if path_fields:
        return table.append_column(PATH, pa.array(_paths(hits, path_fields)))
    return table


def _through_csv(rows: bytes, schema: pa.Schema) -> pa.Table:
    """Return the table of hits that are still bytes.

    Without escapes their arrays are CSV rows, which pyarrow reads with no Python object per document.
    """
    return pyarrow.csv.read_csv(
        pa.BufferReader(rows.replace(_BETWEEN_HITS, b"\n") + b"\n"),
        pyarrow.csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=1 << 24),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=schema, null_values=["null"], strings_can_be_null=True, quoted_strings_can_be_null=False
        ),
    )


def _parse_page(client: Client, reply: bytes, schema: pa.Schema, path_fields: PathFields | None) -> _Page | None:
    """Return the documents in a reply, or None if it has none. A reply that lacks some shards is an error.

    There are too many hits to check each beforehand, so one of the wrong shape shows as the table is made.
    """
    try:
        return _page_of(client, reply, schema, path_fields)
    except InputError:
        raise
    except (pa.ArrowException, KeyError, TypeError, ValueError, RecursionError):
        raise client.malformed("its hits do not have the values that were asked for") from None


def _page_of(client: Client, reply: bytes, schema: pa.Schema, path_fields: PathFields | None) -> _Page | None:
    head, _, rows = reply.partition(_BEFORE_HITS)
    is_plain = not path_fields and rows.endswith(_AFTER_HITS) and b"\\" not in rows
    if is_plain:
        client.whole(client.parse(head + b"}"))
        rows = rows.removesuffix(_AFTER_HITS)
        table = _through_csv(rows, schema)
        _, _, last_row = rows.rpartition(_BETWEEN_HITS)
        return _Page(table, orjson.loads(b"[" + last_row + b"]"))

    hits = client.read(Page, client.whole(client.parse(reply))).hits.hits
    if not hits:
        return None
    return _Page(_through_json(hits, schema, path_fields), hits[-1]["sort"])


def read_columns(
    client: Client, index: str, query: Json, fields: Sequence[Field], path_fields: PathFields | None = None
) -> list[pa.Table]:
    """Return these fields of all documents that match, as a table of text and float64 columns for each page.

    With `path_fields`, the tables also have the column PATH.
    """
    schema = pa.schema([(field.name, pa.string() if field.is_text else pa.float64()) for field in fields])
    body: Json = {
        "query": query,
        "size": PAGE_SIZE,
        "sort": [field.sort_key() for field in fields],
        "track_total_hits": False,
    }
    if path_fields:
        body["_source"] = list(path_fields.values())
    else:
        body["stored_fields"] = "_none_"

    tables: list[pa.Table] = []
    earlier_ends = []
    while True:
        reply = client.fetch(
            "POST",
            path_of(index, "_search"),
            body,
            allow_partial_search_results="false",
            filter_path="timed_out,_shards,hits.hits.sort,hits.hits._source",
        )
        page = _parse_page(client, reply, schema, path_fields)
        if page is None:
            return tables
        tables.append(page.table)
        if len(page.table) < PAGE_SIZE:
            return tables
        if page.last_values in earlier_ends:
            raise client.malformed("its pages of hits do not lead on")
        earlier_ends.append(page.last_values)
        body["search_after"] = page.last_values
