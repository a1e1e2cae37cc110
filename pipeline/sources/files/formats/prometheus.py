"""A series of a Prometheus range reply. Its name gives the metric and, by Prometheus' convention, the unit."""

import re
from itertools import pairwise
from typing import Any

from ....records.findings import Json
from ..notes import Context, shown
from .common import not_ours

_METRICS = {
    "rtt": r"rtt|round_?trip|icmp_duration|average_response",
    "delay": r"delay|latency|owd",
    "packet_loss": r"loss",
    "throughput": r"throughput|bandwidth",
}
_NO_LEVEL = re.compile(r"_(total|count|sum|bucket|max|min|best|worst|stddev|std_deviation|deviation|jitter)(_|$)")
_UNITS = {
    "_seconds": "s",
    "_milliseconds": "ms",
    "_ms": "ms",
    "_microseconds": "us",
    "_percent": "%",
    "_ratio": "fraction",
}
_RATE_UNITS = {
    "_bits_per_second": "bit/s",
    "_bps": "bit/s",
    "_mbps": "Mbit/s",
    "_bytes_per_second": "B/s",
    "_bytes": "B/s",
}
_SOURCES, _DESTINATIONS = ("src", "source", "instance"), ("dest", "destination", "dst", "target", "url", "host")
_APART = "told apart by"  # no label has spaces


def recognises(document: Json) -> bool:
    return isinstance(document.get("metric"), dict) and isinstance(document.get("values"), list)


def _ends(labels: Json) -> tuple[str | None, str | None]:
    src, dest = (next((str(labels[x]) for x in names if x in labels), None) for names in (_SOURCES, _DESTINATIONS))
    return src, dest


def told_apart(series: list[Any]) -> list[Any]:
    """Series of one name and the same ends that run side by side are links of their own, by the labels that differ."""
    groups: dict[str, list[Json]] = {}
    for each in (each for each in series if isinstance(each, dict) and recognises(each) and each["values"]):
        key = _ends(each["metric"]), [each["metric"].get(x) for x in ("__name__", "phase", "type", "ip_version")]
        groups.setdefault(str(key), []).append(each)
    for group in groups.values():
        periods = sorted((float(each["values"][0][0]), float(each["values"][-1][0])) for each in group)
        if any(later[0] < earlier[1] for earlier, later in pairwise(periods)):
            names = sorted({name for each in group for name in each["metric"]})
            differing = [name for name in names if len({str(each["metric"].get(name)) for each in group}) > 1]
            for labels in (each["metric"] for each in group):
                labels[_APART] = ", ".join(str(labels[name]) for name in differing if name in labels)
    return series


def rows(document: Json, context: Context) -> list[Json]:
    labels, name = document["metric"], str(document["metric"].get("__name__", "")).lower()
    by_name = next((metric for metric, words in _METRICS.items() if re.search(words, name)), None)
    metric = context.options.metric or (None if _NO_LEVEL.search(f"{name}_{labels.get('type', '')}") else by_name)
    if not (metric or name):
        raise context.error("a query has dropped the name of its series; say what it measures with --metric")
    if not metric or labels.get("phase", "rtt") != "rtt":
        return not_ours(f"{name} {labels.get('phase', '')}".strip(), context)
    unit = next(
        (
            unit
            for ending, unit in (_RATE_UNITS if metric == "throughput" else _UNITS).items()
            if name.endswith(ending) or (ending == "_percent" and ending in name)
        ),
        None,
    )
    if not unit and metric in ("rtt", "delay") and "delay" not in context.options.units:
        raise context.error(
            f"{shown(name or 'its series')} has no unit in its name; give it with --unit delay=s or delay=ms"
        )
    src, dest = _ends(labels)
    if apart := labels.get(_APART):  # a blackbox exporter's `instance` is its target, so what differs is the prober
        src, dest = (f"{src} [{apart}]", dest) if src and dest else (apart, src or dest or apart)
    row = {"src": src or dest, "dest": dest or src, "ip_version": labels.get("ip_version")} if src or dest else {}
    row |= {"test": "rtt"} if metric == "rtt" or name.startswith(("ping_", "smokeping_")) else {}
    header = f"{metric} ({unit})" if unit else metric
    return [row | {"timestamp": time, header: float(value)} for time, value in document["values"]]
