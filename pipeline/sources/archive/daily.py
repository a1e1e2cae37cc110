"""Works out a past day's levels from the archive.

The archive sums up delay, loss and traceroutes itself, by aggregations. Throughput has a few tests a day, which are
fewer numbers than their summary would be. So those are read, and their levels are exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....conf.times import DAY, SECOND
from ...clients.replies import Count, Shape, Time
from ...measurements.mesh import USUAL_PACKETS, Link, Span, unique_links
from ...records.encoding import Json
from ...standing.levels import LevelField, Levels, fuller, levels_of
from .layout import Layout
from .profiles import FieldRole
from .reader import ArchiveSource

_MS_PER_SECOND = 1000
_MS_PER_UNIT = {FieldRole.DELAY: 1, FieldRole.DELAY_MEAN: 1, FieldRole.RTT_SECONDS: _MS_PER_SECOND}  # best first
_USUAL_BUCKET_WIDTH = 0.001  # seconds
_GROUPS_AT_ONCE = 1000  # each holds a sketch of its percentiles
_LARGEST_FIGURE = float(np.finfo(np.float32).max)


class _Number(Shape):
    value: float | None


class _LastTest(Shape):
    value: Time | None


class _Quartiles(Shape):
    values: tuple[_Number, _Number, _Number] | tuple[()] = ()


class _Statistics(Shape):
    count: Count
    sum: float | None


class _Answer(Shape):
    """The result of one channel's aggregation. The statistics are named after the roles of their fields."""

    doc_count: Count
    last: _LastTest
    quartiles: _Quartiles | None = None
    width: _Number | None = None
    packet_loss: _Statistics | None = None
    lost: _Statistics | None = None
    sent: _Statistics | None = None


class _DaySummary(NamedTuple):
    """What the archive says of one channel of one link on one day."""

    link: Link
    channel: str
    tests: int
    figures: dict[LevelField, float]  # by the name of their column in `Levels`


def _delay_role(layout: Layout) -> FieldRole | None:
    """Return the best kind of delay that the layout has, if any."""
    return next((role for role in _MS_PER_UNIT if role in layout.values), None)


def _in_range(layout: Layout, role: FieldRole, **edges: float) -> Json:
    return {"range": {layout.best_field(role): edges}}


def _ask_quartiles(layout: Layout, role: FieldRole) -> Json:
    return {"percentiles": {"field": layout.best_field(role), "percents": [25, 50, 75], "keyed": False}}


def _ask_of_tests(layout: Layout, tests: Json, aggregations: Json) -> Json:
    """Return an aggregation that counts the documents which match `tests`, finds the last, and runs the others."""
    return {"filter": tests, "aggs": {"last": {"max": {"field": layout.time_field}}} | aggregations}


def _ask_delay(layout: Layout, role: FieldRole) -> Json:
    """Return the aggregation for delay. It leaves out a delay of 0, which some ingests store at total loss."""
    not_zero = {"bool": {"should": [_in_range(layout, role, gt=0), _in_range(layout, role, lt=0)]}}
    aggregations = {"quartiles": _ask_quartiles(layout, role)}
    if FieldRole.BUCKET_WIDTH in layout.values:
        aggregations["width"] = {"max": {"field": layout.best_field(FieldRole.BUCKET_WIDTH)}}
    return _ask_of_tests(layout, not_zero, aggregations)


def _ask_loss(layout: Layout) -> Json:
    """Return the aggregation for loss, over the tests with a possible share or count of lost packets."""
    aggregations: Json = {}
    for role in (FieldRole.PACKET_LOSS, FieldRole.LOST, FieldRole.SENT):
        if role in layout.values:
            aggregations[role.value] = {"stats": {"field": layout.best_field(role)}}
    possible = []
    if FieldRole.PACKET_LOSS in layout.values:
        possible.append(_in_range(layout, FieldRole.PACKET_LOSS, gte=0, lte=1))
        aggregations["quartiles"] = _ask_quartiles(layout, FieldRole.PACKET_LOSS)
    if FieldRole.LOST in layout.values:
        possible.append(_in_range(layout, FieldRole.LOST, gte=0))
    return _ask_of_tests(layout, {"bool": {"should": possible}}, aggregations)


def _aggregations(layout: Layout) -> Json:
    """Return an aggregation for each channel that the archive can sum up from this layout."""
    by_channel = {}
    if delay_role := _delay_role(layout):
        by_channel["delay"] = _ask_delay(layout, delay_role)
    if FieldRole.PACKET_LOSS in layout.values or FieldRole.LOST in layout.values:
        by_channel["packet_loss"] = _ask_loss(layout)
    if FieldRole.ROUTE in layout.values:
        by_channel["route"] = _ask_of_tests(layout, {"match_all": {}}, aggregations={})
    return by_channel


def _quartiles(answer: _Answer) -> list[float]:
    """Return the three quartiles in an answer, with 0 for those that it lacks."""
    if not (answer.quartiles and answer.quartiles.values):
        return [0, 0, 0]
    return [quartile.value or 0 for quartile in answer.quartiles.values]


def _count_and_sum(statistics: _Statistics | None) -> tuple[int, float]:
    if not statistics:
        return 0, 0
    return statistics.count, statistics.sum or 0


def _delay_figures(answer: _Answer, role: FieldRole) -> dict[LevelField, float]:
    """Return the median delay and the interquartile range, in ms."""
    low, median, high = _quartiles(answer)
    bucket_width = (answer.width and answer.width.value) or _USUAL_BUCKET_WIDTH
    scale = _MS_PER_UNIT[role] * _MS_PER_SECOND * bucket_width
    return {"level": median * scale, "spread": (high - low) * scale}


def _loss_figures(answer: _Answer) -> dict[LevelField, float]:
    """Return the mean loss, its interquartile range, and the packets sent.

    The mean comes from the tests' shares of lost packets, unless more tests give a count of them.
    """
    tests_with_a_share, sum_of_shares = _count_and_sum(answer.packet_loss)
    tests_with_lost, lost = _count_and_sum(answer.lost)
    tests_with_sent, sent = _count_and_sum(answer.sent)
    packets = sent + max(answer.doc_count - tests_with_sent, 0) * USUAL_PACKETS
    shares_are_fuller = tests_with_a_share >= max(tests_with_lost, 1)
    level = sum_of_shares / tests_with_a_share if shares_are_fuller else lost / max(packets, 1)
    low, _, high = _quartiles(answer)
    return {"level": level, "spread": high - low, "packets": packets}


def _summary(link: Link, channel: str, answer: _Answer, layout: Layout) -> _DaySummary:
    """Read the answer to one channel's aggregation."""
    tests = answer.doc_count
    seconds_into_day = (answer.last.value or 0) % DAY // SECOND
    figures: dict[LevelField, float] = {"tests": tests, "last": seconds_into_day}
    delay_role = _delay_role(layout)
    if channel == "delay" and delay_role:
        figures |= _delay_figures(answer, delay_role)
    elif channel == "packet_loss":
        figures |= _loss_figures(answer)
    return _DaySummary(link, channel, tests, figures)


def _summaries(archive: ArchiveSource, layout: Layout, start: int, end: int) -> Iterator[_DaySummary]:
    """Yield a summary for each link and channel that has tests in this layout, unless a figure of it is absurd."""
    aggregations = _aggregations(layout)
    if not aggregations:
        return
    for link, group in archive.groups(layout, start, end, aggregations, _GROUPS_AT_ONCE):
        answers = group.model_extra or {}
        for channel in aggregations:
            answer = archive.client.read(_Answer, answers.get(channel))
            summary = _summary(link, channel, answer, layout)
            if summary.tests and all(abs(figure) < _LARGEST_FIGURE for figure in summary.figures.values()):
                yield summary


def levels_of_day(archive: ArchiveSource, day: int, until: int) -> Levels:
    """Return the levels of every link on the day that starts at `day`, from the measurements before `until`."""
    end = min(day + DAY, until)
    summaries: list[_DaySummary] = []
    for layout in archive.layouts:
        summaries += _summaries(archive, layout, day, end)
    only_throughput = Span(start=end, throughput_start=day, end=end)
    throughput_links = archive.list_links(only_throughput)
    links = unique_links(throughput_links + [summary.link for summary in summaries])

    summed_up = Levels.empty(links, day, end)
    # A link whose address or label changed that day has several summaries. The fullest is written last, and stays.
    for summary in sorted(summaries, key=lambda summary: summary.tests):
        link_number = summed_up.numbers[summary.link.key]
        for name, value in summary.figures.items():
            summed_up.column(summary.channel, name)[0, link_number] = value

    exact = levels_of(archive.read(throughput_links, only_throughput), summed_up.links, day, end)
    return Levels(summed_up.links, day, until, fuller(summed_up.table, exact.table))
