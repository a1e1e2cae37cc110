"""Works out a past day's levels from the archive.

The archive sums up delay, loss and traceroutes itself, by aggregations. Throughput has a few tests a day, which are
fewer numbers than their summary would be. So those are read, and their levels are exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ....conf.times import DAY, SECOND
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
_NO_STATISTICS = {"count": 0, "sum": 0}


class _DaySummary(NamedTuple):
    """What the archive says of one channel of one link on one day."""

    link: Link
    channel: str
    tests: int
    figures: dict[LevelField, float]  # by the name of their column in `Levels`


def days_with_documents(archive: ArchiveSource, start: int, end: int) -> set[int]:
    """Return the start of each day in [start, end) on which any stream has a document."""
    days: set[int] = set()
    for layout in archive.layouts:
        days.update(archive.counts(layout, start, end, size=DAY))
    return days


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


def _quartiles(answer: Json) -> list[float]:
    """Return the three quartiles in an answer, with 0 for those that it lacks."""
    quartiles = answer.get("quartiles", {}).get("values", ())
    if not quartiles:
        return [0, 0, 0]
    return [quartile["value"] or 0 for quartile in quartiles]


def _delay_figures(answer: Json, role: FieldRole) -> dict[LevelField, float]:
    """Return the median delay and the interquartile range, in ms."""
    low, median, high = _quartiles(answer)
    bucket_width = answer.get("width", {}).get("value") or _USUAL_BUCKET_WIDTH
    scale = _MS_PER_UNIT[role] * _MS_PER_SECOND * bucket_width
    return {"level": median * scale, "spread": (high - low) * scale}


def _loss_figures(answer: Json) -> dict[LevelField, float]:
    """Return the mean loss, its interquartile range, and the packets sent.

    The mean comes from the tests' shares of lost packets, unless more tests give a count of them.
    """
    shares = answer.get(FieldRole.PACKET_LOSS, _NO_STATISTICS)
    lost = answer.get(FieldRole.LOST, _NO_STATISTICS)
    sent = answer.get(FieldRole.SENT, _NO_STATISTICS)
    tests_without_a_count = max(answer["doc_count"] - sent["count"], 0)
    packets = sent["sum"] + tests_without_a_count * USUAL_PACKETS
    shares_are_fuller = shares["count"] >= lost["count"]
    level = shares["sum"] / shares["count"] if shares_are_fuller else lost["sum"] / max(packets, 1)
    low, _, high = _quartiles(answer)
    return {"level": level, "spread": high - low, "packets": packets}


def _summary(link: Link, channel: str, answer: Json, layout: Layout) -> _DaySummary:
    """Read the answer to one channel's aggregation."""
    tests = answer["doc_count"]
    seconds_into_day = answer["last"]["value"] % DAY // SECOND
    figures: dict[LevelField, float] = {"tests": tests, "last": seconds_into_day}
    delay_role = _delay_role(layout)
    if channel == "delay" and delay_role:
        figures |= _delay_figures(answer, delay_role)
    elif channel == "packet_loss":
        figures |= _loss_figures(answer)
    return _DaySummary(link, channel, tests, figures)


def _summaries(archive: ArchiveSource, layout: Layout, start: int, end: int) -> Iterator[_DaySummary]:
    """Yield a summary for each link and channel that has tests in this layout."""
    aggregations = _aggregations(layout)
    if not aggregations:
        return
    for link, answers in archive.groups(layout, start, end, aggregations, _GROUPS_AT_ONCE):
        for channel in aggregations:
            if answers[channel]["doc_count"]:
                yield _summary(link, channel, answers[channel], layout)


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
