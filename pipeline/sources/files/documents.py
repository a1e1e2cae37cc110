"""JSON and JSON lines: plain rows, Elasticsearch hits, esmond replies and pScheduler results."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import orjson
import pandas as pd

from ....conf import InputError
from ...measurements.paths import path_text
from ...records.findings import Json
from .notes import Context

MAX_DEPTH = 32
_ESMOND_NAME = re.compile(
    r"(?:^|[-_.])(?:histogram[-_])?(rtt|owdelay|owd|delay|throughput|(?:packet[-_])?loss(?:[-_]rate)?"
    r"|(?:packet[-_])?trace(?:route)?)(?=$|[-_.])",
    re.I,
)


def _loads(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:  # Python writes NaN for a missing value, which JSON does not have
        return orjson.loads(re.sub(r"(?<=[:,\[ ])(NaN|-?Infinity)(?=\s*[,}\]])", "null", text))


def _parse(text: str, context: Context) -> list[Any]:
    """One JSON value, or one on each line."""
    try:
        return [_loads(text)]
    except orjson.JSONDecodeError as whole:
        lines = [(number, line) for number, line in enumerate(re.split("\r\n|\r|\n", text), 1) if line.strip()]
        values: list[Any] = []
        for number, line in lines:
            try:
                values.append(_loads(line))
            except orjson.JSONDecodeError as error:
                if not values:
                    raise context.error(f"is not valid JSON: {whole.msg} on line {whole.lineno}") from None
                if number != lines[-1][0] or line.count("{") == line.count("}"):
                    raise context.error(f"line {number} is not valid JSON: {error.msg}") from None
                context.notes.set_aside["last row, cut short"] += 1
        return values


def _histogram(counts: Mapping[str, Any], scale: float = 1.0) -> Json:
    """Median, mean and deviation of a histogram that maps a delay to a packet count."""
    bins = np.array(sorted((float(value) * scale, float(count)) for value, count in counts.items())).reshape(-1, 2)
    values, weights = bins.T
    if not (np.abs(bins) < 1e15).all() or weights.sum() <= 0:
        return {"delay": None}
    mean, total = np.average(values, weights=weights), np.cumsum(weights)
    middle = [values[np.searchsorted(total, total[-1] / 2, side)] for side in ("left", "right")]
    deviation = np.sqrt(abs(np.average((values - mean) ** 2, weights=weights)))
    return {"delay": float(np.mean(middle)), "delay_mean": float(mean), "delay_sd": float(deviation)}


def _iso_seconds(value: Any) -> float | None:
    match = re.fullmatch(r"PT([\d.]+(?:e-?\d+)?)S", str(value))
    return float(match[1]) if match else value if isinstance(value, int | float) else None


def _esmond_point(point: Json, kind: str, context: Context) -> Json:
    value, row = point["val"], {"timestamp": point["ts"]}
    if isinstance(value, list):
        return row | {"route": path_text(value) or None}
    if isinstance(value, dict):
        return row | ({"delay": value.get("median", value["mean"])} if "mean" in value else _histogram(value))
    named = [each for each in ("throughput", "loss", "rtt") if each in kind]
    metric = context.options.metric or (named[0] if named else None)
    if metric is None:
        raise context.error("this esmond reply does not say what it measures; use --metric")
    return row | {metric: value}


def _pscheduler_result(run: Json) -> Json:
    """A run as pScheduler's API and archivers give it, or as perfSONAR 5 stores it."""
    spec, result = run.get("test", {}).get("spec", {}), run.get("result-merged") or run.get("result") or {}
    meta, sites = run.get("meta", {}), run.get("reference") or {}
    row = {
        "timestamp": run.get("pscheduler", {}).get("start_time")
        or run.get("schedule", {}).get("start")
        or run.get("start-time"),
        "src": meta.get("source", {}).get("hostname")
        or spec.get("source")
        or next(iter(run.get("participants", [])), None),
        "dest": meta.get("destination", {}).get("hostname") or spec.get("dest"),
        "ip_version": meta.get("ip_version") or spec.get("ip-version"),
        "src_site": sites.get("display-set-source"),
        "dest_site": sites.get("display-set-dest"),
    }
    if result.get("succeeded") is False:
        return row | {"throughput": 0} if run.get("test", {}).get("type") == "throughput" else row | {"delay": None}
    scale, summary = float(spec.get("bucket-width", 0.001)) * 1000, result.get("summary", {}).get("summary", {})
    if "histogram-latency" in result:
        row |= _histogram(result["histogram-latency"], scale)
    for name, key in (("delay", "median"), ("delay_mean", "mean"), ("delay_sd", "stddev")):
        if (value := result.get("latency", {}).get(key)) is not None:
            row[name] = value * scale
    rtt = result["rtt"].get("mean") if isinstance(result.get("rtt"), dict) else result.get("mean")
    sent = result.get("packets-sent")
    lost = result.get("packets-lost", (sent or 0) - result.get("packets-received", 0))
    paths, hop = result.get("paths") or result.get("json"), result.get("hop", {})
    measured = {
        "rtt": (seconds := _iso_seconds(rtt)) and seconds * 1000,
        "packet_loss": lost / sent if sent else result.get("packets", {}).get("loss", result.get("loss")),
        "throughput": result.get("throughput", summary.get("throughput-bits")),
        "route": path_text(paths[0]) if paths else path_text(hop.get("ip"), asns=hop.get("as_number")),
    }
    return row | {name: value for name, value in measured.items() if value not in (None, "")}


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


def _rows(value: Any, context: Context, kind: str, depth: int = 0) -> Iterator[Json]:
    if depth > MAX_DEPTH:
        raise context.error(f"is nested deeper than {MAX_DEPTH} levels")
    if isinstance(value, list):
        for item in value:
            yield from _rows(item, context, kind, depth + 1)
    elif not isinstance(value, dict):
        raise context.error("holds JSON, but not objects with a time and measurements")
    elif "ts" in value and "val" in value:
        yield _esmond_point(value, kind, context)
    elif "_source" in value or ("_index" in value and "fields" in value):
        yield from _rows(value.get("fields", {}) | value.get("_source", {}), context, kind, depth + 1)
    elif isinstance(value.get("hits"), dict):
        yield from _rows(value["hits"].get("hits", []), context, kind, depth + 1)
    elif "result-merged" in value or (isinstance(value.get("test"), dict) and isinstance(value.get("result"), dict)):
        yield _pscheduler_result(value)
    elif "columns" in value and isinstance(value.get("data"), list):
        yield from (_flat(dict(zip(value["columns"], row, strict=True)), context) for row in value["data"])
    elif wrapped := _wrapped_rows(value):
        shared = {key: each for key, each in value.items() if not isinstance(each, list | dict)}
        yield from (shared | row for row in _rows(wrapped, context, str(value.get("event-type", kind)), depth + 1))
    elif not (len(value) == 1 and {"index", "create"} & value.keys()):  # the action lines of a bulk file
        yield _flat(value, context)


def read_documents(text: str, context: Context) -> pd.DataFrame:
    values = _parse(text, context)
    if len(values) == 1 and isinstance(table := values[0], dict) and len(table) > 1:
        sizes = {len(column) if isinstance(column, list | dict) else 0 for column in table.values()}
        if len(sizes) == 1 and min(sizes) > 10:  # one list per column, or pandas' default layout
            columns = [list(each.values()) if isinstance(each, dict) else each for each in table.values()]
            values = [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]
    # An esmond reply names neither link nor metric. Its file does: rtt_a-b.json and trace_a-b.json are one link.
    named = _ESMOND_NAME.search(context.name)
    if named and re.search(r'"val"\s*:', text[:1000]):
        context.name = _ESMOND_NAME.sub("", context.name, count=1).strip("-_.") or context.name
    try:
        return pd.DataFrame(list(_rows(values, context, named[1].lower() if named else "")))
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise context.error(f"looks like a perfSONAR result, but a part has an unexpected form ({error})") from None
