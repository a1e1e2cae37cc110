"""Keeps throughput tests in memory for a backfill, whose ticks read the same few tests again and again."""

from collections.abc import Sequence
from functools import cached_property

from .mesh import Link, Mesh, Source, Span


class ThroughputInMemory:
    """Wraps a source, and asks it only once for the throughput tests of the given links and span."""

    def __init__(self, source: Source, links: Sequence[Link], span: Span) -> None:
        self._source = source
        self._links = links
        self._span = span

    def list_links(self, span: Span) -> list[Link]:
        return self._source.list_links(span)

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        """Answer from memory if only throughput is asked for, and no older than is kept. Otherwise ask the source."""
        asks_only_for_throughput = span.start >= span.end
        if asks_only_for_throughput and span.throughput_start >= self._span.throughput_start:
            return self._throughput.read(links, span)
        return self._source.read(links, span)

    @cached_property
    def _throughput(self) -> Mesh:
        only_throughput = self._span._replace(start=self._span.end)
        return self._source.read(self._links, only_throughput)
