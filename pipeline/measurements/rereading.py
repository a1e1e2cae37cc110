"""Ticks come back to the same few throughput tests again and again. A backfill asks the archive for them once."""

from collections.abc import Sequence
from functools import cached_property

from .mesh import Link, Mesh, Source, Span


class ThroughputInMemory:
    def __init__(self, source: Source, links: Sequence[Link], span: Span) -> None:
        self._source, self._links, self._span = source, links, span

    def list_links(self, span: Span) -> list[Link]:
        return self._source.list_links(span)

    @cached_property
    def _throughput(self) -> Mesh:
        return self._source.read(self._links, self._span._replace(start=self._span.end))

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        is_kept = span.start >= span.end and span.throughput_start >= self._span.throughput_start
        return (self._throughput if is_kept else self._source).read(links, span)
