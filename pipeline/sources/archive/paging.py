"""Reading columns out of an archive, completely and with no state on the server.

Every wanted field is a sort key. The reply is then one short array per document, from doc values, and
`search_after` needs no tiebreaker: documents tied on every field are repeats, which are dropped anyway.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import orjson
import pyarrow as pa
import pyarrow.csv

from ...clients.search import Client, path_of
from ...measurements.paths import is_address, path_text, unreached
from ...records.findings import Json
from .profiles import PATH_ROLES

PATH = "_path"
PAGE_SIZE = 10_000
_HITS, _BETWEEN, _END = b',"hits":{"hits":[{"sort":[', b']},{"sort":[', b"]}]}}"
_SMALL_TYPES = ("integer", "short", "byte")  # a missing one would sort as a number that looks real
_TEXT_TYPES = ("keyword", "constant_keyword", "wildcard", "ip")


class Field(NamedTuple):
    name: str
    types: tuple[str, ...]  # more than one where backing indices disagree

    @property
    def is_text(self) -> bool:
        return self.types[0] in _TEXT_TYPES

    def among(self, names: Iterable[str]) -> Json:
        """A field of addresses refuses to be asked for anything else."""
        return {"terms": {self.name: sorted(x for x in names if "ip" not in self.types or is_address(x))}}

    def sort_key(self) -> Json:
        options = {"order": "asc", "unmapped_type": self.types[0]}
        if "date_nanos" in self.types:
            options["numeric_type"] = "date"
        elif not self.is_text and (len(self.types) > 1 or self.types[0] in _SMALL_TYPES):
            options["numeric_type"] = "double"
        return {self.name: options}


def _member(source: Any, name: str) -> Any:
    """A dotted name may be stored as it is, or as nested objects."""
    if not isinstance(source, dict):
        return None
    if name in source:
        return source[name]
    parents = (key for key in source if name.startswith(key + "."))
    return next((found for key in parents if (found := _member(source[key], name[len(key) + 1 :]))), None)


def _paths(hits: list[Json], fields: Mapping[str, str]) -> list[str]:
    texts: dict[bytes, str] = {}

    def text(source: Json) -> str:
        if (key := orjson.dumps(source)) not in texts:
            hops, ttls, asns, paths = (_member(source, fields.get(role, "")) for role in PATH_ROLES)
            whole = isinstance(paths, list) and paths and isinstance(paths[0], list)
            texts[key] = path_text(paths[0]) if whole else path_text(hops, ttls, asns)
            if _member(source, fields.get("reached", "")) in (False, "false"):
                texts[key] = unreached(texts[key])
        return texts[key]

    return [text(hit.get("_source", {})) for hit in hits]


def _through_json(hits: list[Json], schema: pa.Schema, path_fields: Mapping[str, str] | None) -> pa.Table:
    columns = zip(*(hit["sort"] for hit in hits), strict=True)
    arrays = [
        pa.array(column if field.type == pa.string() else map(float, column), field.type)
        for column, field in zip(columns, schema, strict=True)
    ]
    table = pa.table(arrays, schema=schema)
    return table.append_column(PATH, pa.array(_paths(hits, path_fields))) if path_fields else table


def _through_csv(rows: bytes, schema: pa.Schema) -> pa.Table:
    """Without escapes the arrays are CSV rows, which pyarrow reads with no Python object per document."""
    return pyarrow.csv.read_csv(
        pa.BufferReader(rows.replace(_BETWEEN, b"\n") + b"\n"),
        pyarrow.csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=1 << 24),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=schema, null_values=["null"], strings_can_be_null=True, quoted_strings_can_be_null=False
        ),
    )


def read_columns(
    client: Client, index: str, query: Json, fields: Sequence[Field], path_fields: Mapping[str, str] | None = None
) -> list[pa.Table]:
    """Text or float64 columns, a table per page. With `path_fields`, the column PATH holds each path."""
    schema = pa.schema([(field.name, pa.string() if field.is_text else pa.float64()) for field in fields])
    body: dict[str, Any] = {
        "query": query,
        "size": PAGE_SIZE,
        "sort": [field.sort_key() for field in fields],
        "track_total_hits": False,
    } | ({"_source": list(path_fields.values())} if path_fields else {"stored_fields": "_none_"})
    pages = []
    while True:
        reply = client.fetch(
            "POST",
            path_of(index, "_search"),
            body,
            allow_partial_search_results="false",
            filter_path="timed_out,_shards,hits.hits.sort,hits.hits._source",
        )
        head, found, rows = reply.partition(_HITS)
        if found and not path_fields and rows.endswith(_END) and b"\\" not in rows:
            client.whole(client.parse(head + b"}"))
            rows = rows.removesuffix(_END)
            pages.append(_through_csv(rows, schema))
            last = orjson.loads(b"[" + rows.rpartition(_BETWEEN)[2] + b"]")
        elif hits := client.whole(client.parse(reply)).get("hits", {}).get("hits"):
            pages.append(_through_json(hits, schema, path_fields))
            last = hits[-1]["sort"]
        else:
            return pages
        if len(pages[-1]) < PAGE_SIZE:
            return pages
        body["search_after"] = last
