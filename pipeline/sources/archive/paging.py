"""Reads columns out of an archive, completely and with no state on the server.

Every wanted field is a sort key. The reply is then one short array per document, from doc values, and
`search_after` needs no tiebreaker: documents tied on every field are repeats, which are dropped anyway.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import orjson
import pyarrow as pa
import pyarrow.csv

from ....conf import InputError
from ...clients.replies import Page
from ...clients.search import Client, path_of
from ...measurements.paths import is_address
from ...records.encoding import Json
from .path_reading import PathReader

PATH = "_path"  # the column that holds each traceroute as text
PAGE_SIZE = 10_000
# The bytes of a reply before the values of its first hit, between those of two hits, and after those of the last.
_BEFORE_HITS = b',"hits":{"hits":[{"sort":['
_BETWEEN_HITS = b']},{"sort":['
_AFTER_HITS = b"]}]}}"
_SMALL_TYPES = ("integer", "short", "byte")  # a missing one would sort as a number that looks real
_TEXT_TYPES = ("keyword", "constant_keyword", "wildcard", "ip")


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


def _through_json(hits: list[Json], schema: pa.Schema, path_reader: PathReader | None) -> pa.Table:
    """Return the table of hits that have been parsed as JSON."""
    columns = zip(*(hit["sort"] for hit in hits), strict=True)
    arrays = []
    for column, field in zip(columns, schema, strict=True):
        values = column if field.type == pa.string() else map(float, column)
        arrays.append(pa.array(values, field.type))
    table = pa.table(arrays, schema=schema)
    if path_reader:
        texts = [path_reader.text_of(hit.get("_source", {})) for hit in hits]
        return table.append_column(PATH, pa.array(texts))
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


def _parse_page(client: Client, reply: bytes, schema: pa.Schema, path_reader: PathReader | None) -> _Page | None:
    """Return the documents in a reply, or None if it has none. A reply that lacks some shards is an error.

    There are too many hits to check each beforehand, so one of the wrong shape shows as the table is made.
    """
    try:
        return _page_of(client, reply, schema, path_reader)
    except InputError:
        raise
    except (pa.ArrowException, KeyError, TypeError, ValueError, RecursionError):
        raise client.malformed("its hits do not have the values that were asked for") from None


def _page_of(client: Client, reply: bytes, schema: pa.Schema, path_reader: PathReader | None) -> _Page | None:
    head, _, rows = reply.partition(_BEFORE_HITS)
    is_plain = not path_reader and rows.endswith(_AFTER_HITS) and b"\\" not in rows
    if is_plain:
        client.whole(client.parse(head + b"}"))
        rows = rows.removesuffix(_AFTER_HITS)
        table = _through_csv(rows, schema)
        _, _, last_row = rows.rpartition(_BETWEEN_HITS)
        return _Page(table, orjson.loads(b"[" + last_row + b"]"))

    hits = client.read(Page, client.whole(client.parse(reply))).hits.hits
    if not hits:
        return None
    return _Page(_through_json(hits, schema, path_reader), hits[-1]["sort"])


def read_columns(
    client: Client, index: str, query: Json, fields: Sequence[Field], path_reader: PathReader | None = None
) -> list[pa.Table]:
    """Return these fields of all documents that match, as a table of text and float64 columns for each page.

    With a `path_reader`, the tables also have the column PATH.
    """
    schema = pa.schema([(field.name, pa.string() if field.is_text else pa.float64()) for field in fields])
    body: Json = {
        "query": query,
        "size": PAGE_SIZE,
        "sort": [field.sort_key() for field in fields],
        "track_total_hits": False,
    }
    if path_reader:
        body["_source"] = list(path_reader.fields.values())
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
        page = _parse_page(client, reply, schema, path_reader)
        if page is None:
            return tables
        tables.append(page.table)
        if len(page.table) < PAGE_SIZE:
            return tables
        if page.last_values in earlier_ends:
            raise client.malformed("its pages of hits do not lead on")
        earlier_ends.append(page.last_values)
        body["search_after"] = page.last_values
