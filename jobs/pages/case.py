"""An incident at a glance: its links over time beside healthy ones, their paths, and a text for a ticket."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...conf import Settings
from ...conf.times import DAY, HOUR
from ...models.changes.steps import on_scale
from ...models.compiled import Array
from ...pipeline.evidence.readings import scale_of
from ...pipeline.measurements.mesh import LOSS, METRICS, ROUTE, Link, Mesh, Source, Span
from ...pipeline.measurements.paths import SILENT, hops_of, is_address
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval

_BINS = 120
_MOST_ROWS, _HEALTHY_ROWS, _MOST_PATHS = 500, 12, 10
_LONGEST = 14 * DAY
_SHADES = (0.6, 1, 2.5, 6)  # in smallest changes; a cell's digit counts how many of these it reaches
TRACED = 3 * HOUR  # the traceroutes on each side of the onset


def period_of(incident: Incident, now: int) -> tuple[int, int]:
    margin = max(6 * HOUR, (incident.end - incident.start) // 3, DAY * (incident.metrics == ["throughput"]))
    end = max(min(incident.end + margin, now), incident.end + 1)
    return max(incident.start - margin, end - _LONGEST), end


def _evenly(links: Sequence[Link], most: int) -> list[Link]:
    return list(links[:: max(-(-len(links) // most), 1)])


def _cells(mesh: Mesh, number: int, channel: int, edges: Array, baseline: float | None, settings: Settings) -> str:
    """A digit for each bin, or a space where there is no sample. A sparse sample stands until the next is due."""
    times, values = mesh.series(number, channel, int(edges[0]), int(edges[-1]))
    if not len(times):
        return ""
    scale = scale_of(METRICS[channel], settings)
    if baseline is None:
        baseline = float(np.quantile(values, scale.usual if scale.unit > 0 else 1 - scale.usual))
    at, stale = times.searchsorted(edges), 2 * np.median(np.diff(times)) if len(times) > 1 else 0
    low, high = at[:-1], at[1:]
    if channel == LOSS:
        sums = np.append(0, np.cumsum(values, dtype=float))
        middles = (sums[high] - sums[low]) / np.maximum(high - low, 1)
    else:
        ordered = values[np.lexsort((values, np.repeat(np.arange(len(low)), high - low)))]
        middles = ordered[np.minimum((low + high) // 2, len(values) - 1)]
    held = np.where((high > 0) & (edges[1:] - times[high - 1] <= stale), values[high - 1], np.nan)
    units = on_scale(np.where(high > low, middles, held).astype(float), baseline, scale)
    return "".join(np.where(np.isnan(units), " ", np.searchsorted(_SHADES, units).astype(str)))


def _strip(
    members: Sequence[Interval], mesh: Mesh, hit: int, period: tuple[int, int], settings: Settings
) -> Json | None:
    measured = np.diff(mesh.offsets).reshape(len(mesh.links), -1)[:hit, : len(METRICS)].sum(axis=0)
    metric = Counter(each.metric for each in members).most_common(1)[0][0] if members else METRICS[measured.argmax()]
    baselines = {each.link_key: each.baseline for each in reversed(members) if each.metric == metric}
    edges, groups = np.linspace(*period, _BINS + 1).astype(np.int64), (list[Json](), list[Json]())
    for number, link in enumerate(mesh.links):
        if cells := _cells(mesh, number, METRICS.index(metric), edges, baselines.get(link.key), settings):
            groups[number >= hit].append({"link": link.name, "cells": cells})
    strip = {"metric": wording.METRIC_NAMES[metric], "from": period[0], "to": period[1]}
    return strip | {"hit": groups[0], "others": groups[1][:_HEALTHY_ROWS]} if groups[0] else None


def usual_path(mesh: Mesh, number: int, start: int, end: int, marked: set[str]) -> list[str]:
    """The commonest, of those that show most of the marked hops."""
    counts = Counter(mesh.series(number, ROUTE, start, end)[1].tolist())
    paths = [
        [hop.name for hop in hops_of(mesh.paths[int(code)]) if hop.name != SILENT] for code, _ in counts.most_common(5)
    ]
    return max(paths, key=lambda path: len(marked.intersection(path)), default=[])


def _paths(incident: Incident, hit: Sequence[Link], links: Sequence[Link], source: Source, now: int) -> Json | None:
    blamed = {6 if ":" in hop else 4 for hop in incident.suspect_hops if is_address(hop)}  # a link's label may be wrong
    pairs = {(link.ends, version) for link in hit for version in blamed or [link.ip_version]}
    pairs = set(sorted(pairs)[:: max(len(pairs) // (4 * _MOST_PATHS), 1)])
    tracers = [link for link in links if (link.ends, link.ip_version) in pairs]
    start, end = incident.start - TRACED, min(incident.start + TRACED, max(incident.end, incident.start + 1), now)
    mesh, found = source.read(tracers, Span(start, end, end)), {}
    left, taken = ({each.hop for each in hops} for hops in (incident.hops_left, incident.hops_taken))
    for number, link in enumerate(tracers):
        before = usual_path(mesh, number, start, incident.start, left or {*incident.suspect_hops})
        if before:
            after = usual_path(mesh, number, incident.start, end, taken) or before
            found[link.ends] = [[link.ends[0], *path, link.ends[1]] for path in (before, after)]
    if not found:
        return None
    old, new = zip(*list(found.values())[:: -(-len(found) // _MOST_PATHS)], strict=True)
    return {
        "before": old,
        "after": new if left else None,
        "suspects": incident.suspects + incident.suspect_hops,
        "taken": sorted(taken),
        "owners": {each.hop: wording.owner(each) for each in incident.hop_owners},
    }


def present_paths(own: Sequence[Link], links: Sequence[Link], source: Source, now: int) -> Json:
    """Between the sites of some of `own`."""
    pairs = {(link.ends, link.ip_version) for link in own[:_MOST_PATHS]}
    mesh = source.read([x for x in links if (x.ends, x.ip_version) in pairs], Span(now - TRACED, now, now))
    traced = {
        link.ends: usual_path(mesh, n, now - TRACED, now, set())
        for n, link in enumerate(mesh.links)
        if len(mesh.series(n, ROUTE)[0])
    }
    return {"before": [[ends[0], *path, ends[1]] for ends, path in traced.items() if path], "after": None}


def case_of(
    incident: Incident,
    members: Sequence[Interval],
    links: Sequence[Link],
    source: Source,
    period: tuple[int, int],
    settings: Settings,
) -> Json:
    """`links` are all that the source has. Those beside the incident's start or end where its own do."""
    keys = {*incident.link_keys} | {x.link_key for x in members}
    hit = [link for link in links if link.key in keys]
    if not hit:
        return {"strip": None, "paths": None}
    hosts = {host for link in hit for host in link[:2]}
    others = [link for link in links if link.key not in keys and (link.src in hosts or link.dest in hosts)]
    shown, of_links = _evenly(hit, _MOST_ROWS), [each for each in members if not each.is_host_view]
    mesh = source.read([*shown, *_evenly(others, 2 * _HEALTHY_ROWS)], Span(period[0], period[0], period[1]))
    strip = _strip(of_links, mesh, len(shown), period, settings)
    return {"strip": strip, "paths": _paths(incident, hit, links, source, period[1])}
