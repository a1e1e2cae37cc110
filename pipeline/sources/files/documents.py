"""Turns JSON into a table. It may hold plain rows, search hits, or the results of a tool in `formats`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ....conf import InputError
from ...measurements.paths import path_text
from ...records.encoding import Json
from . import formats
from .formats import esmond, prometheus
from .json_text import MAX_DEPTH, parse_values
from .notes import Context

_ERROR_KEYS = {"status", "error", "errorType", "warnings"}
_LONGEST_ROW_LIST = 10  # longer lists of one length are taken for the columns of a table
_ESMOND_POINT = re.compile(r'"val"\s*:')


def _list_as_cell(key: str, entries: list[object]) -> object:
    """Return a list as one cell: hops as a path, a lone value as itself, and several values as words.

    Elasticsearch's `fields` wraps every value in a list.
    """
    is_traceroute = key == "hops" and any(isinstance(entry, dict) for entry in entries)
    if is_traceroute:
        return path_text(entries)
    scalars = [entry for entry in entries if not isinstance(entry, dict | list)]
    if len(scalars) == 1:
        return scalars[0]
    return " ".join(map(str, scalars)) or None


def _flattened(document: Json, context: Context, prefix: str = "", depth: int = 0) -> Json:
    """Return a document as one row, with dotted names for what is nested: {"a": {"b": 1}} gives {"a.b": 1}."""
    if depth > MAX_DEPTH:
        raise context.error(f"is nested deeper than {MAX_DEPTH} levels")
    row: Json = {}
    for key, value in document.items():
        if isinstance(value, dict):
            row |= _flattened(value, context, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list):
            row[prefix + key] = _list_as_cell(key, value)
        else:
            row[prefix + key] = value
    return row


def _refuse_error_reply(document: Json, context: Context) -> None:
    """Refuse a document that is nothing but a server's error."""
    error = document.get("error")
    if error and document.keys() <= _ERROR_KEYS:
        reason = error.get("reason") if isinstance(error, dict) else error
        raise context.error(f"is a server's error reply, and holds no measurements: {str(reason)[:200]}")


def _is_list_of_objects(value: object) -> bool:
    """Tell whether a value is a list that begins with an object."""
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _wrapped_rows(document: Json) -> list[Json] | None:
    """Return the rows of a document such as {"data": [{...}, {...}]}: it has one list of objects, and no time."""
    if "timestamp" in document:
        return None
    lists_of_objects = [value for value in document.values() if _is_list_of_objects(value)]
    return lists_of_objects[0] if len(lists_of_objects) == 1 else None


def _unwrapped(wrapper: Json, wrapped: list[Json], context: Context, depth: int) -> Iterator[Json]:
    """Yield the rows inside a wrapper, each with the wrapper's own plain values added."""
    shared = {key: value for key, value in wrapper.items() if not isinstance(value, list | dict)}
    inner_context = replace(context, event_type=str(wrapper.get("event-type", context.event_type)))
    for row in _rows(wrapped, inner_context, depth + 1):
        yield shared | row


def _is_search_hit(document: Json) -> bool:
    """Tell whether this is one hit of a search, which has its document under `_source` or `fields`."""
    return "_source" in document or ("_index" in document and "fields" in document)


def _is_bulk_action(document: Json) -> bool:
    """Tell whether this is the line that stands before each document in a file for the bulk API."""
    return len(document) == 1 and ("index" in document or "create" in document)


def _rows_of_object(document: Json, context: Context, depth: int) -> Iterable[Json]:
    """Return the rows in one JSON object, according to its shape. An object of no known shape is one row."""
    if known_format := formats.recognised(document, formats.OF_JSON):
        return known_format.rows(document, context)
    if depth <= 1:
        _refuse_error_reply(document, context)

    if _is_search_hit(document):
        return _rows(document.get("fields", {}) | document.get("_source", {}), context, depth + 1)
    if isinstance(document.get("hits"), dict):  # a search's reply
        return _rows(document["hits"].get("hits", []), context, depth + 1)

    data = document.get("data")
    if isinstance(data, dict) and "resultType" in data:  # a reply of Prometheus
        return _rows(prometheus.series_of_reply(data, context), context, depth + 1)
    if isinstance(data, list) and "columns" in document:  # pandas' layout "split"
        return (_flattened(dict(zip(document["columns"], cells, strict=True)), context) for cells in data)

    if wrapped := _wrapped_rows(document):
        return _unwrapped(document, wrapped, context, depth)
    if _is_bulk_action(document):
        return []
    return [_flattened(document, context)]


def _rows(value: object, context: Context, depth: int = 0) -> Iterator[Json]:
    """Yield the rows in a JSON object, or in a list of them."""
    if depth > MAX_DEPTH:
        raise context.error(f"is nested deeper than {MAX_DEPTH} levels")
    if isinstance(value, list):
        for entry in value:
            yield from _rows(entry, context, depth + 1)
    elif isinstance(value, dict):
        yield from _rows_of_object(value, context, depth)
    else:
        raise context.error("holds JSON, but not objects with a time and measurements")


def _is_table_by_columns(value: object) -> bool:
    """Tell whether a value is a table with a list for each column, or an object for each as pandas writes it."""
    if not isinstance(value, dict) or len(value) < 2:
        return False
    sizes = {len(column) if isinstance(column, list | dict) else 0 for column in value.values()}
    return len(sizes) == 1 and min(sizes) > _LONGEST_ROW_LIST


def _by_rows(table: Json) -> list[Any]:
    """Turn a table that is written by columns into an object for each row."""
    columns = [list(column.values()) if isinstance(column, dict) else column for column in table.values()]
    return [dict(zip(table, cells, strict=True)) for cells in zip(*columns, strict=True)]


def read_documents(text: str, context: Context) -> pd.DataFrame:
    """Return the table of all rows in a JSON file."""
    values = parse_values(text, context)
    if len(values) == 1 and _is_table_by_columns(values[0]):
        values = _by_rows(values[0])
    if _ESMOND_POINT.search(text[:1000]):
        esmond.take_event_type_from_name(context)
    return frame_of(_rows(values, context), context)


def frame_of(rows: Iterable[Json], context: Context) -> pd.DataFrame:
    """Collect rows that are made on demand. The formats trust their documents, so their errors are worded here."""
    try:
        return pd.DataFrame(list(rows))
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise context.error(f"looks like a tool's result, but a part has an unexpected form ({error})") from None
