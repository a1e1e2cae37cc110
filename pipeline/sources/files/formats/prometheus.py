"""Reads the series of a Prometheus range reply. A series' name gives its metric and, by convention, its unit."""

import re
from collections import defaultdict
from itertools import pairwise

from ....records.encoding import Json
from ....records.series import RTT
from ..columns import ColumnRole
from ..notes import Context, shown
from .common import note_other_metric

_WORDS_OF_METRIC = {
    ColumnRole.RTT: r"rtt|round_?trip|icmp_duration|average_response",
    ColumnRole.DELAY: r"delay|latency|owd",
    ColumnRole.PACKET_LOSS: r"loss",
    ColumnRole.THROUGHPUT: r"throughput|bandwidth",
}
# Counters, extremes and spreads carry the name of a metric too, but do not give its level.
_NO_LEVEL = re.compile(r"_(total|count|sum|bucket|max|min|best|worst|stddev|std_deviation|deviation|jitter)(_|$)")
_UNIT_OF_ENDING = {"_seconds": "s", "_milliseconds": "ms", "_ms": "ms", "_microseconds": "us"}
_RATE_UNIT_OF_ENDING = {
    "_bits_per_second": "bit/s",
    "_bps": "bit/s",
    "_mbps": "Mbit/s",
    "_bytes_per_second": "B/s",
    "_bytes": "B/s",
}
_SOURCE_LABELS = ("src", "source", "instance")
_DESTINATION_LABELS = ("dest", "destination", "dst", "target", "url", "host")
_KIND_LABELS = ("__name__", "phase", "type", "ip_version")
_DISTINCTION = "told apart by"  # a label of our own; no real one has spaces


def recognises(document: Json) -> bool:
    """Tell whether the document is one series of a range reply."""
    return isinstance(document.get("metric"), dict) and isinstance(document.get("values"), list)


def _first_label(labels: Json, names: tuple[str, ...]) -> str | None:
    """Return the value of the first of these labels that the series has."""
    for name in names:
        if name in labels:
            return str(labels[name])
    return None


def _identity(labels: Json) -> str:
    """Return a text that is equal for series which would be read as the same metric of the same link."""
    src = _first_label(labels, _SOURCE_LABELS)
    dest = _first_label(labels, _DESTINATION_LABELS)
    return str([src, dest, *(labels.get(name) for name in _KIND_LABELS)])


def _overlap_in_time(group: list[Json]) -> bool:
    """Tell whether any of these series starts before another has ended."""
    periods = []
    for series in group:
        first_point = series["values"][0]
        last_point = series["values"][-1]
        periods.append((float(first_point[0]), float(last_point[0])))  # a point is a time and a value
    periods.sort()
    return any(next_start < end for (_, end), (next_start, _) in pairwise(periods))


def _add_distinctions(label_sets: list[Json]) -> None:
    """Add to each set of labels the values of those labels in which the sets differ."""
    differing = []
    for name in sorted(set[str]().union(*label_sets)):
        values = {str(labels.get(name)) for labels in label_sets}
        if len(values) > 1:
            differing.append(name)
    for labels in label_sets:
        labels[_DISTINCTION] = ", ".join(str(labels[name]) for name in differing if name in labels)


def series_of_reply(data: Json, context: Context) -> object:
    """Return the series in the `data` of a range reply, and refuse any other reply.

    Series that have one name and the same ends but run side by side get a label that makes each a link of its own.
    Those that follow each other in time stay one link, whatever label has changed between them.
    """
    if data["resultType"] != "matrix":
        raise context.error("is a Prometheus reply for one instant; ask query_range")
    all_series = data["result"]
    groups: dict[str, list[Json]] = defaultdict(list)
    for series in all_series:
        is_series = isinstance(series, dict) and recognises(series)
        if is_series and series["values"]:
            groups[_identity(series["metric"])].append(series)
    for group in groups.values():
        if _overlap_in_time(group):
            _add_distinctions([series["metric"] for series in group])
    return all_series


def _metric_of(name: str, labels: Json, context: Context) -> ColumnRole | None:
    """Return what a series measures, as `--metric` or else its name says; None if it is nothing that is watched."""
    if context.options.metric:
        return ColumnRole(context.options.metric)
    if not name:
        raise context.error("a query has dropped the name of its series; say what it measures with --metric")
    if _NO_LEVEL.search(f"{name}_{labels.get('type', '')}"):
        return None
    for metric, words in _WORDS_OF_METRIC.items():
        if re.search(words, name):
            return metric
    return None


def _unit_of(name: str, metric: ColumnRole) -> str | None:
    """Return the unit that the name of a series gives. It stands at the end, except that `_percent` may be anywhere."""
    endings = _RATE_UNIT_OF_ENDING if metric is ColumnRole.THROUGHPUT else _UNIT_OF_ENDING
    for ending, unit in endings.items():
        if name.endswith(ending):
            return unit
    if metric is ColumnRole.THROUGHPUT:
        return None
    if "_percent" in name:
        return "%"
    return "fraction" if name.endswith("_ratio") else None


def _link_cells(labels: Json) -> Json:
    """Return the cells that name the link of a series. If its labels give only one end, that stands for both."""
    src = _first_label(labels, _SOURCE_LABELS)
    dest = _first_label(labels, _DESTINATION_LABELS)
    distinction = labels.get(_DISTINCTION)
    has_both_ends = src and dest
    if distinction and has_both_ends:
        src = f"{src} [{distinction}]"
    elif distinction:  # a blackbox exporter's `instance` is its target, so what differs is the prober
        dest = src or dest
        src = distinction
    if not (src or dest):
        return {}
    return {"src": src or dest, "dest": dest or src, "ip_version": labels.get("ip_version")}


def rows(document: Json, context: Context) -> list[Json]:
    """Return a row for each point of a series, unless it measures something else."""
    labels = document["metric"]
    name = str(labels.get("__name__", "")).lower()
    metric = _metric_of(name, labels, context)
    if not metric or labels.get("phase", "rtt") != "rtt":  # a blackbox exporter also times its other phases
        note_other_metric(f"{name} {labels.get('phase', '')}".strip(), context)
        return []

    unit = _unit_of(name, metric)
    needs_a_unit = metric in (ColumnRole.RTT, ColumnRole.DELAY) and "delay" not in context.options.units
    if needs_a_unit and not unit:
        raise context.error(
            f"{shown(name or 'its series')} has no unit in its name; give it with --unit delay=s or delay=ms"
        )
    header = f"{metric} ({unit})" if unit else metric.value

    shared_cells = _link_cells(labels)
    if metric is ColumnRole.RTT or name.startswith(("ping_", "smokeping_")):
        shared_cells["test"] = RTT
    return [shared_cells | {"timestamp": time, header: float(value)} for time, value in document["values"]]
