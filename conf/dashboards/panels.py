"""A panel of the definition as a Vega-Lite spec whose data come from the cluster."""

from importlib.resources import files
from typing import Any, NamedTuple

import yaml

from ..templates import index_name

Json = dict[str, Any]
_FROM, _TO = {"%timefilter%": "min"}, {"%timefilter%": "max"}
_VERSIONS = {"domain": ["IPv4", "IPv6"], "range": ["#0b5fa5", "#611508"]}


class Places(NamedTuple):
    """What the dashboards need to know of an installation."""

    results_index: str
    src: str  # the archive's fields; the results index has aliases of the usual ones
    dest: str
    time: str
    measurements: dict[str, tuple[str, str]]  # metric -> index, field
    run_url: str  # with {{value}} for the run's id
    ip_version: str | None = None


def definition() -> Json:
    return dict(yaml.safe_load((files(__package__) / "definition.yaml").read_text("utf-8")))


def _in_range(field: str) -> Json:
    return {"range": {field: {"gte": _FROM, "lte": _TO, "format": "epoch_millis"}}}


def _overlapping(kind: str) -> list[Json]:
    """A time field alone would hide an interval that opened before the range and is still open."""
    reaches = [{"term": {"status": "open"}}, {"range": {"end": {"gte": _FROM, "format": "epoch_millis"}}}]
    return [
        {"range": {"start": {"lte": _TO, "format": "epoch_millis"}}},
        {
            "bool": {
                "should": reaches,
                "must_not": {"exists": {"field": "muted" if kind == "intervals" else "merged_into"}},
                "minimum_should_match": 1,
            }
        },
    ]


def _with_dashboard_filters(clauses: list[Json]) -> Json:
    return {
        "bool": {
            "must": ["%dashboard_context-must_clause%"],
            "must_not": ["%dashboard_context-must_not_clause%"],
            "filter": ["%dashboard_context-filter_clause%", *clauses],
        }
    }


def _data(index: str, query: Json, layer: Json, order: str) -> Json:
    if "aggs" in layer:
        body, rows = {"size": 0, "aggs": layer["aggs"]}, f"aggregations.{layer['rows']}"
    else:
        body, rows = {"size": layer["hits"], "sort": [{order: "desc"}]}, "hits.hits"
    return {"url": {"index": index, "body": body | {"query": query}}, "format": {"property": rows}}


def _layer(layer: Json, places: Places) -> Json:
    drawn = {key: value for key, value in layer.items() if key in ("data", "transform", "mark", "encoding")}
    if "from" not in layer:
        return drawn
    index = index_name(places.results_index, layer["from"])
    if layer["from"] == "ticks":  # a site filter must not hide the health
        return drawn | {"data": _data(index, _in_range("tick"), layer, "tick")}
    query = _with_dashboard_filters(_overlapping(layer["from"]) + ([layer["where"]] if "where" in layer else []))
    return drawn | {"data": _data(index, query, layer, "severity")}


def _measurement_layers(wanted: Json, places: Places) -> list[Json]:
    flagged = {
        "from": "intervals",
        "where": {"term": {"metric": wanted["metric"]}},
        "hits": 200,
        "transform": [{"calculate": f"toDate(datum._source.{edge})", "as": edge} for edge in ("start", "end")],
        "mark": {"type": "rect", "color": "#e68c1e", "opacity": 0.25},
        "encoding": {
            "x": {"field": "start", "type": "temporal", "title": "time"},
            "x2": {"field": "end"},
            "tooltip": [{"field": "_source.summary", "type": "nominal", "title": "interval"}],
        },
    }
    layers = [_layer(flagged, places)]
    if wanted["metric"] in places.measurements:
        index, field = places.measurements[wanted["metric"]]
        buckets = {"date_histogram": {"field": places.time, "fixed_interval": "10m", "min_doc_count": 1}}
        version = {
            "terms": {"field": places.ip_version or "none", "missing": "false" if places.ip_version == "ipv6" else 4}
        }
        by_version = {"version": version | {"aggs": {"mean": {"avg": {"field": field}}}}}
        hosts = {side: {"cardinality": {"field": getattr(places, side)}} for side in ("src", "dest")}
        means = {"aggs": {"n": buckets | {"aggs": by_version}} | hosts, "rows": "n.buckets"}
        one_link = "datum.aggregations && datum.aggregations.src.value == 1 && datum.aggregations.dest.value == 1"
        # An archive on another cluster answers without aggregations, so the rows are taken from the whole reply.
        url = _data(index, _with_dashboard_filters([_in_range(places.time)]), means, "")["url"]
        layers.append(
            {
                "data": {"url": url},
                "transform": [
                    {"calculate": f"{one_link} ? datum.aggregations.n.buckets : []", "as": "bucket"},
                    {"flatten": ["bucket"]},
                    {"calculate": "datum.bucket.key", "as": "key"},
                    {"calculate": "datum.bucket.version.buckets", "as": "own"},
                    {"flatten": ["own"]},
                    {"filter": "isValid(datum.own.mean.value)"},
                    {"calculate": "datum.own.key == 1 || datum.own.key == 6 ? 'IPv6' : 'IPv4'", "as": "version"},
                    {"calculate": f"datum.own.mean.value * {wanted['scale']}", "as": "value"},
                ],
                "mark": {"type": "circle", "size": 12, "tooltip": True},
                "encoding": {
                    "x": {"field": "key", "type": "temporal", "title": "time"},
                    "y": {"field": "value", "type": "quantitative", "title": wanted["axis"], "scale": {"zero": False}},
                    "color": {"field": "version", "type": "nominal", "title": None, "scale": _VERSIONS},
                },
            }
        )
    return layers


def vega_lite(panel: Json, places: Places, version: int) -> Json:
    if "measurements" in panel:
        layers = _measurement_layers(panel["measurements"], places)
    else:
        layers = [_layer(layer, places) for layer in panel["layers"]]
    for number, layer in enumerate(layers):  # replies find their data sources by name
        layer["data"] = layer["data"] | {"name": f"layer{number}"}
    config = {"kibana": {"hideWarnings": True}}  # an empty chart would be covered with them
    return {"$schema": f"https://vega.github.io/schema/vega-lite/v{version}.json", "config": config, "layer": layers}
