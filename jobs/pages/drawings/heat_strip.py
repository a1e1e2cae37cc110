"""An incident's links over time, each against its own baseline, beside other links of the same hosts."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ....conf import Settings
from ....conf.times import DAY, HOUR
from ....models.compiled import Array
from ....pipeline.facts.bins import how_much_worse_by_bin
from ....pipeline.facts.figures import Tests
from ....pipeline.facts.periods import Period
from ....pipeline.measurements.mesh import METRICS, Link, Mesh, Source, Span
from ....pipeline.records import wording
from ....pipeline.records.incident import Incident
from ....pipeline.records.interval import Interval
from ....pipeline.records.vocabulary import Metric
from ..json_form import called

_BINS = 120
_MOST_ROWS = 500
_MOST_OTHER_ROWS = 12
_LEAST_MARGIN = 6 * HOUR
_LEAST_MARGIN_OF_THROUGHPUT = DAY  # Its tests are hours apart.
_LONGEST = 14 * DAY
_SHADE_EDGES = (0.6, 1, 2.5, 6)  # These are in smallest changes. A cell's digit counts how many of them it passes.


@dataclass(frozen=True)
class StripRow:
    """One link, with a digit for each bin of time, or a space where it has no sample."""

    link: str
    cells: str


@dataclass(frozen=True, kw_only=True)
class HeatStrip:
    """One metric of an incident's links, and of some others."""

    metric: str  # This is its name for people.
    start: int = field(metadata=called("from"))
    end: int = field(metadata=called("to"))
    hit: list[StripRow]
    others: list[StripRow]


def period_of(incident: Incident, now: int) -> Period:
    """Return the period that an incident's pictures show: itself with a margin, or its last part if it is long."""
    least_margin = _LEAST_MARGIN_OF_THROUGHPUT if incident.metrics == ["throughput"] else _LEAST_MARGIN
    margin = max(least_margin, (incident.end - incident.start) // 3)
    end = max(min(incident.end + margin, now), incident.end + 1)
    return max(incident.start - margin, end - _LONGEST), end


def _evenly_picked(links: Sequence[Link], most: int) -> Sequence[Link]:
    return links[:: max(math.ceil(len(links) / most), 1)]


def _cells(tests: Tests, edges: Array, baseline: float | None, settings: Settings) -> str:
    """Return a link's digit for each bin, or a space where its level is not known."""
    worse_by = how_much_worse_by_bin(tests, edges, baseline, settings)
    digits = np.searchsorted(_SHADE_EDGES, worse_by).astype(str)
    return "".join(np.where(np.isnan(worse_by), " ", digits))


def _main_metric(intervals: Sequence[Interval], mesh: Mesh, hit_count: int) -> Metric:
    """Return the metric of most of the intervals. Without any, it is the one that the hit links measure most."""
    if intervals:
        ((metric, _),) = Counter(interval.metric for interval in intervals).most_common(1)
        return metric
    samples_by_link = np.diff(mesh.offsets).reshape(len(mesh.links), -1)
    return METRICS[int(samples_by_link[:hit_count, : len(METRICS)].sum(axis=0).argmax())]


def _links_of(incident: Incident, intervals: Sequence[Interval], links: Sequence[Link]) -> list[Link]:
    """Return the incident's links. Its intervals name those that it has too many to list."""
    keys = {*incident.link_keys, *(interval.link_key for interval in intervals)}
    return [link for link in links if link.key in keys]


def _neighbours_of(hit: Sequence[Link], links: Sequence[Link]) -> list[Link]:
    """Return the other links that begin or end at one of the hit links' hosts."""
    hit_keys = {link.key for link in hit}
    hosts = {host for link in hit for host in (link.src, link.dest)}
    touching = [link for link in links if link.src in hosts or link.dest in hosts]
    return [link for link in touching if link.key not in hit_keys]


def heat_strip(
    incident: Incident,
    intervals: Sequence[Interval],
    links: Sequence[Link],
    source: Source,
    period: Period,
    settings: Settings,
) -> HeatStrip | None:
    """Return the strip of an incident and its intervals, or None if its links have no tests in the period.

    `links` are all that the source has.
    """
    start, end = period
    hit = _links_of(incident, intervals, links)
    if not hit:
        return None
    shown = _evenly_picked(hit, _MOST_ROWS)
    # Twice as many other links are read as are shown, since some of them will not measure the metric.
    others = _evenly_picked(_neighbours_of(hit, links), 2 * _MOST_OTHER_ROWS)
    mesh = source.read([*shown, *others], Span(start, start, end))

    of_links = [interval for interval in intervals if not interval.is_host_view]
    metric = _main_metric(of_links, mesh, len(shown))
    # Of a link's several intervals, the first gives its baseline.
    baselines = {interval.link_key: interval.baseline for interval in reversed(of_links) if interval.metric == metric}
    edges = np.linspace(start, end, _BINS + 1).astype(np.int64)

    def rows_of(numbers: range) -> list[StripRow]:
        rows = []
        for number in numbers:
            link = mesh.links[number]
            tests = Tests(metric, *mesh.series(number, METRICS.index(metric), start, end))
            if len(tests.times):
                rows.append(StripRow(link.name, _cells(tests, edges, baselines.get(link.key), settings)))
        return rows

    hit_rows = rows_of(range(len(shown)))
    if not hit_rows:
        return None
    other_rows = rows_of(range(len(shown), len(mesh.links)))[:_MOST_OTHER_ROWS]
    return HeatStrip(metric=wording.METRIC_NAMES[metric], start=start, end=end, hit=hit_rows, others=other_rows)
