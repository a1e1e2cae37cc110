"""Reads the series of a study, from files or from the archive."""

from collections.abc import Sequence

from ...conf import Settings
from ...conf.times import DAY, END_OF_TIME, now
from ..measurements.directory import Directory
from ..measurements.mesh import Mesh, Source, Span
from .question import Question, links_of
from .series import LATENCY_METRICS, Series, series_of_links


def period_of(source: Source, start: int | None, end: int | None) -> tuple[int | None, int | None]:
    """Fill in the period's defaults. Files are studied whole, and the archive for its last day."""
    if isinstance(source, Mesh):
        return start, end
    end = now() if end is None else end
    return (end - DAY if start is None else start), end


def read_series(
    source: Source, question: Question, start: int | None, end: int | None, settings: Settings, directory: Directory
) -> list[Series]:
    """Return the series of the question's links, with all that the windows from `start` to `end` may read."""
    span = Span.for_ticks([start or 0, END_OF_TIME if end is None else end], settings)
    return series_of_links(read_links(source, question, span, settings, directory), question.metrics)


def read_links(source: Source, question: Question, span: Span, settings: Settings, directory: Directory) -> Mesh:
    """Return the measurements of the question's links, whose hosts have the sites that a tick gives them."""
    all_links = source.list_links(span)
    links = links_of(all_links, question, directory.applied_to(settings, all_links, span))
    return source.read(links, span)


def extra_series_start(link_series: Sequence[Series], span: Span) -> int:
    """Return from when extra series are needed.

    Without latency tests the rows are those of throughput, which reach further back.
    """
    has_latency = any(feature.metric in LATENCY_METRICS for feature in link_series)
    return span.start if has_latency else span.throughput_start
