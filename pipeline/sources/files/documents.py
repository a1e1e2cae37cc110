"""JSON: one value, one on each line, or several in a row. Plain rows, search hits, or one of `formats`."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import orjson
import pandas as pd

from ....conf import InputError
from ...measurements.paths import path_text
from ...records.findings import Json
from . import formats
from .formats import esmond, prometheus
from .notes import Context

MAX_DEPTH = 32
_BETWEEN = re.compile(r"[\s\x1e\ufeff]*")


def _loads(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:  # Python writes NaN for a missing value, which JSON does not have
        return orjson.loads(re.sub(r"(?<=[:,\[ ])(NaN|-?Infinity)(?=\s*[,}\]])", "null", text))


def _concatenated(text: str, context: Context) -> list[Any]:
    values: list[Any] = []
    decoder, at = json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, at)) and (at := gap.end()) < len(text):
        try:
            value, at = decoder.raw_decode(text, at)
        except RecursionError:
            raise context.error(f"is not valid JSON, or nested deeper than {MAX_DEPTH} levels") from None
        except json.JSONDecodeError as error:
            if not values or re.search(r"\n[{\[]", text[at:]):
                raise context.error(f"is not valid JSON: {error.msg} on line {error.lineno}") from None
            context.notes.set_aside["last row, cut short"] += 1
            break
        except ValueError as error:
            raise context.error(f"is not valid JSON: {str(error)[:100]}") from None
        values.append(value)
    if re.search(r"\\ud[89a-f]", text, re.I):  # unlike orjson, json lets half of a surrogate pair through
        values = json.loads(json.dumps(values, ensure_ascii=False).encode(errors="replace"))
    return values


def _parse(text: str, context: Context) -> list[Any]:
    try:
        return [_loads(text)]
    except orjson.JSONDecodeError:
        lines = [(number, line) for number, line in enumerate(re.split("\r\n|\r|\n", text), 1) if line.strip()]
        values: list[Any] = []
        for number, line in lines:
            try:
                values.append(_loads(line))
            except orjson.JSONDecodeError as error:
                if not values or "}{" in line:
                    return _concatenated(text, context)
                if number != lines[-1][0] or line.count("{") == line.count("}"):
                    raise context.error(f"line {number} is not valid JSON: {error.msg}") from None
                context.notes.set_aside["last row, cut short"] += 1
        return values


def _flat(document: Json, context: Context, prefix: str = "", depth: int = 0) -> Json:
    if depth > MAX_DEPTH:
        raise context.error(f"is nested deeper than {MAX_DEPTH} levels")
    row: Json = {}
    for key, value in document.items():
        if isinstance(value, dict):
            row |= _flat(value, context, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list) and key == "hops" and any(isinstance(each, dict) for each in value):
            row[prefix + key] = path_text(value)
        elif isinstance(value, list):  # Elasticsearch's `fields` wraps each value in one
            scalars = [each for each in value if not isinstance(each, dict | list)]
            row[prefix + key] = scalars[0] if len(scalars) == 1 else " ".join(map(str, scalars)) or None
        else:
            row[prefix + key] = value
    return row


def _wrapped_rows(document: Json) -> list[Any] | None:
    """The rows of a document such as {"data": [{...}, {...}]}, which has no time of its own."""
    lists = [each for each in document.values() if isinstance(each, list) and each and isinstance(each[0], dict)]
    return lists[0] if len(lists) == 1 and "timestamp" not in document else None


def _rows(value: Any, context: Context, depth: int = 0) -> Iterator[Json]:
    if depth > MAX_DEPTH:
        raise context.error(f"is nested deeper than {MAX_DEPTH} levels")
    if isinstance(value, list):
        for item in value:
            yield from _rows(item, context, depth + 1)
    elif not isinstance(value, dict):
        raise context.error("holds JSON, but not objects with a time and measurements")
    elif known := next((each for each in formats.OF_JSON if each.recognises(value)), None):
        yield from known.rows(value, context)
    elif value.get("error") and value.keys() <= {"status", "error", "errorType", "warnings"} and depth <= 1:
        reason = value["error"].get("reason") if isinstance(value["error"], dict) else value["error"]
        raise context.error(f"is a server's error reply, and holds no measurements: {str(reason)[:200]}")
    elif "_source" in value or ("_index" in value and "fields" in value):
        yield from _rows(value.get("fields", {}) | value.get("_source", {}), context, depth + 1)
    elif isinstance(value.get("hits"), dict):
        yield from _rows(value["hits"].get("hits", []), context, depth + 1)
    elif isinstance(value.get("data"), dict) and "resultType" in value["data"]:
        if value["data"]["resultType"] != "matrix":
            raise context.error("is a Prometheus reply for one instant; ask query_range")
        yield from _rows(prometheus.told_apart(value["data"]["result"]), context, depth + 1)
    elif "columns" in value and isinstance(value.get("data"), list):
        yield from (_flat(dict(zip(value["columns"], row, strict=True)), context) for row in value["data"])
    elif wrapped := _wrapped_rows(value):
        shared = {key: each for key, each in value.items() if not isinstance(each, list | dict)}
        inner = replace(context, kind=str(value.get("event-type", context.kind)))
        yield from (shared | row for row in _rows(wrapped, inner, depth + 1))
    elif not (len(value) == 1 and {"index", "create"} & value.keys()):  # the action lines of a bulk file
        yield _flat(value, context)


def read_documents(text: str, context: Context) -> pd.DataFrame:
    values = _parse(text, context)
    if len(values) == 1 and isinstance(table := values[0], dict) and len(table) > 1:
        sizes = {len(column) if isinstance(column, list | dict) else 0 for column in table.values()}
        if len(sizes) == 1 and min(sizes) > 10:  # one list per column, or pandas' default layout
            columns = [list(each.values()) if isinstance(each, dict) else each for each in table.values()]
            values = [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]
    if re.search(r'"val"\s*:', text[:1000]):
        esmond.take_kind_from_name(context)
    return frame_of(_rows(values, context), context)


def frame_of(rows: Iterable[Json], context: Context) -> pd.DataFrame:
    try:
        return pd.DataFrame(list(rows))
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise context.error(f"looks like a tool's result, but a part has an unexpected form ({error})") from None
