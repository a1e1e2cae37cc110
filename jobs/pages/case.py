"""An incident at a glance: its links over time beside healthy ones."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...conf import Settings
from ...conf.times import DAY, HOUR
from ...models.changes.steps import on_scale
from ...models.compiled import Array
from ...pipeline.evidence.readings import scale_of
from ...pipeline.facts.paths import TRACED as TRACED
from ...pipeline.facts.paths import usual_path as usual_path
from ...pipeline.measurements.mesh import LOSS, METRICS, Link, Mesh, Source, Span
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval

_BINS = 120
_MOST_ROWS, _HEALTHY_ROWS = 500, 12
_LONGEST = 14 * DAY
_SHADES = (0.6, 1, 2.5, 6)  # in smallest changes; a cell's digit counts how many of these it reaches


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
        return {"strip": None}
    hosts = {host for link in hit for host in link[:2]}
    others = [link for link in links if link.key not in keys and (link.src in hosts or link.dest in hosts)]
    shown, of_links = _evenly(hit, _MOST_ROWS), [each for each in members if not each.is_host_view]
    mesh = source.read([*shown, *_evenly(others, 2 * _HEALTHY_ROWS)], Span(period[0], period[0], period[1]))
    strip = _strip(of_links, mesh, len(shown), period, settings)
    return {"strip": strip}
