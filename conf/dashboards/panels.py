"""Turns a panel of definition.yaml into a Vega-Lite spec whose data come from the cluster."""

from importlib.resources import files
from typing import NamedTuple

import yaml

from ..templates import Json, index_name

# Kibana replaces these with the ends of the dashboard's time range.
_RANGE_START = {"%timefilter%": "min"}
_RANGE_END = {"%timefilter%": "max"}
_VEGA_LITE_KEYS = ("data", "transform", "mark", "encoding")  # A layer's other keys describe its query.
_IP_VERSION_COLORS = {"domain": ["IPv4", "IPv6"], "range": ["#0b5fa5", "#611508"]}
_MOST_SHADED_INTERVALS = 200


class Installation(NamedTuple):
    """Says where an installation keeps what the dashboards show.

    `src`, `dest`, `time` and `ip_version` name fields of the archive. The results index has aliases for the usual
    names of `src` and `dest`.
    """

    results_index: str
    src: str
    dest: str
    time: str
    measurements: dict[str, tuple[str, str]]  # metric -> the archive's index and field
    run_url: str  # of an MLflow run, with {{value}} for its id
    ip_version: str | None = None


def definition() -> Json:
    """Return the content of definition.yaml: each dashboard by its name."""
    text = (files(__package__) / "definition.yaml").read_text("utf-8")
    return dict(yaml.safe_load(text))


def vega_lite(panel: Json, installation: Installation, version: int) -> Json:
    """Return the spec that draws a panel, for that major version of Vega-Lite."""
    if "measurements" in panel:
        layers = _measurement_layers(panel["measurements"], installation)
    else:
        layers = [_layer(layer, installation) for layer in panel["layers"]]
    for number, layer in enumerate(layers):
        # Kibana hands each reply to its layer by the name of the layer's data.
        layer["data"] = layer["data"] | {"name": f"layer{number}"}
    return {
        "$schema": f"https://vega.github.io/schema/vega-lite/v{version}.json",
        "config": {"kibana": {"hideWarnings": True}},  # An empty chart would be covered with warnings.
        "layer": layers,
    }


def _in_time_range(field: str) -> Json:
    """Return the clause that holds a time field to the dashboard's time range."""
    return {"range": {field: {"gte": _RANGE_START, "lte": _RANGE_END, "format": "epoch_millis"}}}


def _overlapping_time_range(kind: str) -> list[Json]:
    """Return the clauses for the records that overlap the time range, less muted intervals and merged incidents.

    A filter on one time field would hide a record that opened before the range and is still open.
    """
    starts_before_range_ends = {"range": {"start": {"lte": _RANGE_END, "format": "epoch_millis"}}}
    ends_after_range_starts = {"range": {"end": {"gte": _RANGE_START, "format": "epoch_millis"}}}
    is_open = {"term": {"status": "open"}}
    is_hidden = {"exists": {"field": "muted" if kind == "intervals" else "merged_into"}}
    return [
        starts_before_range_ends,
        {"bool": {"should": [is_open, ends_after_range_starts], "must_not": is_hidden, "minimum_should_match": 1}},
    ]


def _with_dashboard_filters(clauses: list[Json]) -> Json:
    """Return a query for the clauses, with placeholders that Kibana fills with the filters that the viewer chose."""
    return {
        "bool": {
            "must": ["%dashboard_context-must_clause%"],
            "must_not": ["%dashboard_context-must_not_clause%"],
            "filter": ["%dashboard_context-filter_clause%", *clauses],
        }
    }


def _data_source(layer: Json, index: str, query: Json, sort_by: str) -> Json:
    """Return the search that gives a layer its rows: the buckets of its `aggs`, or else the top hits by `sort_by`."""
    if "aggs" in layer:
        body = {"size": 0, "aggs": layer["aggs"], "query": query}
        path_to_rows = f"aggregations.{layer['rows']}"
    else:
        body = {"size": layer["hits"], "sort": [{sort_by: "desc"}], "query": query}
        path_to_rows = "hits.hits"
    return {"url": {"index": index, "body": body}, "format": {"property": path_to_rows}}


def _layer(layer: Json, installation: Installation) -> Json:
    """Turn a layer of the definition into one of Vega-Lite. If it reads `from` a results index, it gets a search."""
    drawing = {key: value for key, value in layer.items() if key in _VEGA_LITE_KEYS}
    if "from" not in layer:
        return drawing
    kind = layer["from"]
    index = index_name(installation.results_index, kind)
    if kind == "ticks":
        # The dashboard's filters are left out, since a filter on a site must not hide the service's health.
        return drawing | {"data": _data_source(layer, index, _in_time_range("tick"), sort_by="tick")}
    clauses = _overlapping_time_range(kind)
    if "where" in layer:
        clauses.append(layer["where"])
    return drawing | {"data": _data_source(layer, index, _with_dashboard_filters(clauses), sort_by="severity")}


def _measurement_layers(plot: Json, installation: Installation) -> list[Json]:
    """Return the layers of a metric's plot: its flagged intervals, and its measurements if the archive has them."""
    layers = [_shaded_intervals(plot["metric"], installation)]
    if plot["metric"] in installation.measurements:
        layers.append(_measured_dots(plot, installation))
    return layers


def _shaded_intervals(metric: str, installation: Installation) -> Json:
    """Return the layer that shades the periods in which the metric was flagged."""
    layer = {
        "from": "intervals",
        "where": {"term": {"metric": metric}},
        "hits": _MOST_SHADED_INTERVALS,
        "transform": [{"calculate": f"toDate(datum._source.{edge})", "as": edge} for edge in ("start", "end")],
        "mark": {"type": "rect", "color": "#e68c1e", "opacity": 0.25},
        "encoding": {
            "x": {"field": "start", "type": "temporal", "title": "time"},
            "x2": {"field": "end"},
            "tooltip": [{"field": "_source.summary", "type": "nominal", "title": "interval"}],
        },
    }
    return _layer(layer, installation)


def _search_for_means(metric: str, installation: Installation) -> Json:
    """Return the search for a metric's mean by ten minutes and IP version. It also counts the hosts at each end."""
    index, field = installation.measurements[metric]
    # OSG's archive has the boolean field `ipv6` where others have a number. A missing value means IPv4 in both.
    ipv4 = "false" if installation.ip_version == "ipv6" else 4
    by_version = {
        "terms": {"field": installation.ip_version or "none", "missing": ipv4},
        "aggs": {"mean": {"avg": {"field": field}}},
    }
    by_time = {
        "date_histogram": {"field": installation.time, "fixed_interval": "10m", "min_doc_count": 1},
        "aggs": {"version": by_version},
    }
    aggregations = {
        "n": by_time,
        "src": {"cardinality": {"field": installation.src}},
        "dest": {"cardinality": {"field": installation.dest}},
    }
    query = _with_dashboard_filters([_in_time_range(installation.time)])
    return {"index": index, "body": {"size": 0, "aggs": aggregations, "query": query}}


def _measured_dots(plot: Json, installation: Installation) -> Json:
    """Return the layer that draws a metric's means as dots. It stays empty until the filters choose one link."""
    is_one_link = "datum.aggregations && datum.aggregations.src.value == 1 && datum.aggregations.dest.value == 1"
    return {
        # The layer takes the whole reply, since it has no aggregations if the archive is on another cluster.
        "data": {"url": _search_for_means(plot["metric"], installation)},
        "transform": [
            {"calculate": f"{is_one_link} ? datum.aggregations.n.buckets : []", "as": "bucket"},
            {"flatten": ["bucket"]},
            {"calculate": "datum.bucket.key", "as": "key"},
            {"calculate": "datum.bucket.version.buckets", "as": "own"},
            {"flatten": ["own"]},
            {"filter": "isValid(datum.own.mean.value)"},
            {"calculate": "datum.own.key == 1 || datum.own.key == 6 ? 'IPv6' : 'IPv4'", "as": "version"},
            {"calculate": f"datum.own.mean.value * {plot['scale']}", "as": "value"},
        ],
        "mark": {"type": "circle", "size": 12, "tooltip": True},
        "encoding": {
            "x": {"field": "key", "type": "temporal", "title": "time"},
            "y": {"field": "value", "type": "quantitative", "title": plot["axis"], "scale": {"zero": False}},
            "color": {"field": "version", "type": "nominal", "title": None, "scale": _IP_VERSION_COLORS},
        },
    }
