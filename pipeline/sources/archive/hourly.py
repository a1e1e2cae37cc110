"""Works out the hourly levels and routes of a past day from the archive.

The archive sums up delay and loss itself, since 10,000 links have 14 million of each a day. Throughput and traceroutes
are read: a route is too long to aggregate by, and a throughput test needs the traceroute that is nearest to it.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....conf.times import HOUR
from ....models.compiled import Array
from ...causes.hours import Hours, hours_of
from ...clients.replies import Shape, Time
from ...measurements.mesh import DELAY, LOSS, Link, Mesh, Span, unique_links
from ...records.encoding import Json
from . import summing
from .layout import Layout
from .profiles import FieldRole
from .reader import ArchiveSource
from .summing import LARGEST_FIGURE, Number, Sums

_GROUPS_AT_ONCE = 200  # Each has up to 48 buckets, and the oldest servers allow a reply 10,000.
_NAME_OF_CHANNEL = {DELAY: "delay", LOSS: "packet_loss"}


class _Median(Shape):
    values: tuple[Number] | tuple[()] = ()


class _Hour(Sums):
    key: Time  # This is its start.
    median: _Median | None = None


class _Histogram(Shape):
    buckets: list[_Hour]


class _Answer(Shape):
    """The result of one channel's aggregation."""

    hours: _Histogram


class _SummedHours(NamedTuple):
    """What the archive says of one channel of one link. Both arrays have an entry for each hour of the period."""

    link: Link
    channel: int
    tests: Array
    levels: Array


def _ask_by_hour(layout: Layout, tests: Json, aggregations: Json) -> Json:
    """Return an aggregation that runs the others on each hour's documents that match `tests`."""
    histogram = {"field": layout.time_field, "fixed_interval": f"{HOUR}ms", "min_doc_count": 1}
    return {"filter": tests, "aggs": {"hours": {"date_histogram": histogram, "aggs": aggregations}}}


def _aggregations(layout: Layout) -> dict[int, Json]:
    """Return an aggregation for each channel that the archive can sum up from this layout."""
    by_channel = {}
    if role := summing.delay_role(layout):
        of_delay = {"median": summing.ask_percentiles(layout, role, [50])} | summing.ask_bucket_width(layout)
        by_channel[DELAY] = _ask_by_hour(layout, summing.tests_of_delay(layout, role), of_delay)
    if summing.has_loss(layout):
        by_channel[LOSS] = _ask_by_hour(layout, summing.tests_of_loss(layout), summing.ask_loss_sums(layout))
    return by_channel


def _level_of(hour: _Hour, channel: int, delay_role: FieldRole | None) -> float | None:
    """Return the hour's mean loss, or its median delay in ms if the archive has given one."""
    if channel == LOSS:
        return hour.mean_loss
    if not (delay_role and hour.median and hour.median.values):
        return None
    (median,) = hour.median.values
    return None if median.value is None else median.value * hour.ms_per_unit(delay_role)


def _summed_hours(archive: ArchiveSource, layout: Layout, start: int, end: int) -> Iterator[_SummedHours]:
    """Yield the hours of each link and channel that this layout has. An absurd level counts as no test."""
    by_channel = _aggregations(layout)
    if not by_channel:
        return
    by_name = {_NAME_OF_CHANNEL[channel]: aggregation for channel, aggregation in by_channel.items()}
    delay_role = summing.delay_role(layout)
    hour_count = (end - start) // HOUR
    for link, group in archive.groups(layout, start, end, by_name, _GROUPS_AT_ONCE):
        answers = group.model_extra or {}
        for channel in by_channel:
            answer = archive.client.read(_Answer, answers.get(_NAME_OF_CHANNEL[channel]))
            summed = _SummedHours(link, channel, np.zeros(hour_count), np.zeros(hour_count))
            for hour in answer.hours.buckets:
                level = _level_of(hour, channel, delay_role)
                # A document with several times is also counted at those that are outside of the period.
                if level is not None and abs(level) < LARGEST_FIGURE and start <= hour.key < end:
                    position = (int(hour.key) - start) // HOUR
                    summed.tests[position] = hour.doc_count
                    summed.levels[position] = level
            yield summed


def _throughput_and_traceroutes(archive: ArchiveSource, start: int, end: int) -> Mesh:
    narrowed = copy.copy(archive)
    narrowed.layouts = [
        layout for layout in archive.layouts if layout.has_throughput or FieldRole.ROUTE in layout.values
    ]
    span = Span(start, start, end)
    return narrowed.read(narrowed.list_links(span), span)


def hours_of_day(archive: ArchiveSource, start: int, end: int) -> Hours:
    """Return the hours of every link between two whole hours, which are at most a day apart."""
    all_summed: list[_SummedHours] = []
    for layout in archive.layouts:
        all_summed += _summed_hours(archive, layout, start, end)
    mesh = _throughput_and_traceroutes(archive, start, end)
    links = unique_links([*mesh.links, *(summed.link for summed in all_summed)])
    hours = hours_of(mesh, links, start, end)

    # A link whose address or label has changed comes more than once. Each hour keeps the level of the most tests.
    number_by_key = {link.key: number for number, link in enumerate(links)}
    most_tests = np.zeros(hours.levels.shape)
    for summed in all_summed:
        series = summed.channel, number_by_key[summed.link.key]
        is_fuller = summed.tests > most_tests[series]
        most_tests[series][is_fuller] = summed.tests[is_fuller]
        hours.levels[series][is_fuller] = summed.levels[is_fuller]
    return hours
