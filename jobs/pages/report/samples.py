"""Reads the measurements that the report plots around each interval."""

from collections import defaultdict
from collections.abc import Sequence

from ....conf.times import DAY
from ....pipeline.measurements.mesh import METRICS, Link, LinkKey, Source, Span, link_of, unique_links
from ....pipeline.records.interval import Interval
from ..rows.samples import Samples, thinned

_POINTS_IN_ALL = 220_000
_MOST_POINTS_IN_A_PLOT = 600
_LINKS_AT_ONCE = 100
_THROUGHPUT_BEFORE = 14 * DAY  # A link may have only one throughput test a day.


def samples_around(intervals: Sequence[Interval], source: Source) -> dict[str, Samples]:
    """Return the samples of each interval's plot, by its id."""
    if not intervals:
        return {}
    span = _span_of(intervals)
    link_by_id = _plotted_links(intervals, source, span)
    intervals_by_link: dict[LinkKey, list[Interval]] = defaultdict(list)
    for interval in intervals:
        if interval.id in link_by_id:
            intervals_by_link[link_by_id[interval.id].key].append(interval)

    most_points = min(_POINTS_IN_ALL // len(intervals), _MOST_POINTS_IN_A_PLOT)
    links = unique_links(link_by_id.values())
    samples = {}
    for first in range(0, len(links), _LINKS_AT_ONCE):
        batch = links[first : first + _LINKS_AT_ONCE]
        mesh = source.read(batch, span)
        for number, link in enumerate(batch):
            for interval in intervals_by_link[link.key]:
                times, values = mesh.series(number, METRICS.index(interval.metric), *_plotted_period(interval))
                samples[interval.id] = thinned(link, times, values, most_points)
    return samples


def _plotted_period(interval: Interval) -> tuple[int, int]:
    """Return the interval's period with a margin on each side. The one before it holds its referent."""
    before = _THROUGHPUT_BEFORE if interval.metric == "throughput" else DAY
    start = min(interval.referent_start or interval.start, interval.start - before)
    after = max(before // 4, (interval.end - start) // 8)
    return start, interval.end + after


def _span_of(intervals: Sequence[Interval]) -> Span:
    """Return a span that holds every plot. Delay and loss are read only as far back as their own plots need."""
    periods = [_plotted_period(interval) for interval in intervals]
    dense_periods = [_plotted_period(interval) for interval in intervals if interval.metric != "throughput"]
    end = max(end for _, end in periods)
    return Span(
        start=min((start for start, _ in dense_periods), default=end),
        throughput_start=min(start for start, _ in periods),
        end=end,
    )


def _plotted_links(intervals: Sequence[Interval], source: Source, span: Span) -> dict[str, Link]:
    """Return the link to plot for each interval, by its id. For a host view, that is the link that mattered most."""
    link_by_id = {interval.id: link_of(interval) for interval in intervals if not interval.is_host_view}
    host_views = [interval for interval in intervals if interval.is_host_view and interval.importances]
    if not host_views:
        return link_by_id
    whole_span = Span(span.throughput_start, span.throughput_start, span.end)
    link_by_name = {link.name: link for link in source.list_links(whole_span)}
    for interval in host_views:
        if link := link_by_name.get(interval.importances[0].feature):
            link_by_id[interval.id] = link
    return link_by_id
