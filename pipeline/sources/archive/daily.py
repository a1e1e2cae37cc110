"""Works out a past day's levels from the archive.

The archive sums up delay, loss and traceroutes itself, by aggregations. Throughput has a few tests a day, which are
fewer numbers than their summary would be. So those are read, and their levels are exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ....conf.times import DAY, SECOND
from ...clients.replies import Shape, Time
from ...measurements.mesh import Link, Span, unique_links
from ...records.encoding import Json
from ...standing.levels import LevelField, Levels, fuller, levels_of
from . import summing
from .layout import Layout
from .profiles import FieldRole
from .reader import ArchiveSource
from .summing import LARGEST_FIGURE, Number, Sums

_GROUPS_AT_ONCE = 1000  # each holds a sketch of its percentiles
_QUARTILES = [25, 50, 75]


class _LastTest(Shape):
    value: Time | None


class _Quartiles(Shape):
    values: tuple[Number, Number, Number] | tuple[()] = ()


class _Answer(Sums):
    """The result of one channel's aggregation."""

    last: _LastTest
    quartiles: _Quartiles | None = None


class _DaySummary(NamedTuple):
    """What the archive says of one channel of one link on one day."""

    link: Link
    channel: str
    tests: int
    figures: dict[LevelField, float]  # by the name of their column in `Levels`


def _ask_of_tests(layout: Layout, tests: Json, aggregations: Json) -> Json:
    """Return an aggregation that counts the documents which match `tests`, finds the last, and runs the others."""
    return {"filter": tests, "aggs": {"last": {"max": {"field": layout.time_field}}} | aggregations}


def _ask_delay(layout: Layout, role: FieldRole) -> Json:
    aggregations = {"quartiles": summing.ask_percentiles(layout, role, _QUARTILES)} | summing.ask_bucket_width(layout)
    return _ask_of_tests(layout, summing.tests_of_delay(layout, role), aggregations)


def _ask_loss(layout: Layout) -> Json:
    aggregations = summing.ask_loss_sums(layout)
    if FieldRole.PACKET_LOSS in layout.values:
        aggregations["quartiles"] = summing.ask_percentiles(layout, FieldRole.PACKET_LOSS, _QUARTILES)
    return _ask_of_tests(layout, summing.tests_of_loss(layout), aggregations)


def _aggregations(layout: Layout) -> Json:
    """Return an aggregation for each channel that the archive can sum up from this layout."""
    by_channel = {}
    if delay_role := summing.delay_role(layout):
        by_channel["delay"] = _ask_delay(layout, delay_role)
    if summing.has_loss(layout):
        by_channel["packet_loss"] = _ask_loss(layout)
    if FieldRole.ROUTE in layout.values:
        by_channel["route"] = _ask_of_tests(layout, {"match_all": {}}, aggregations={})
    return by_channel


def _quartiles(answer: _Answer) -> list[float]:
    """Return the three quartiles in an answer, with 0 for those that it lacks."""
    if not (answer.quartiles and answer.quartiles.values):
        return [0, 0, 0]
    return [quartile.value or 0 for quartile in answer.quartiles.values]


def _delay_figures(answer: _Answer, role: FieldRole) -> dict[LevelField, float]:
    """Return the median delay and the interquartile range, in ms."""
    low, median, high = _quartiles(answer)
    scale = answer.ms_per_unit(role)
    return {"level": median * scale, "spread": (high - low) * scale}


def _loss_figures(answer: _Answer) -> dict[LevelField, float]:
    """Return the mean loss, its interquartile range, and the packets sent."""
    low, _, high = _quartiles(answer)
    return {"level": answer.mean_loss, "spread": high - low, "packets": answer.packets}


def _summary(link: Link, channel: str, answer: _Answer, layout: Layout) -> _DaySummary:
    """Read the answer to one channel's aggregation."""
    tests = answer.doc_count
    seconds_into_day = (answer.last.value or 0) % DAY // SECOND
    figures: dict[LevelField, float] = {"tests": tests, "last": seconds_into_day}
    delay_role = summing.delay_role(layout)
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
            if summary.tests and all(abs(figure) < LARGEST_FIGURE for figure in summary.figures.values()):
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
