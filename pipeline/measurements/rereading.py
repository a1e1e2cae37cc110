"""Keeps measurements in memory for a backfill, whose ticks read the same ones again and again."""

from collections.abc import Sequence
from functools import cached_property

from .mesh import Link, Mesh, Source, Span


def only_throughput(span: Span) -> Span:
    """Return the span without any time for the other tests."""
    return span._replace(start=span.end)


class KeptInMemory:
    """Wraps a source, and asks it only once for the measurements of the given links and span."""

    def __init__(self, source: Source, links: Sequence[Link], span: Span) -> None:
        self._source = source
        self._links = links
        self._keys = {link.key for link in links}
        self._span = span

    def list_links(self, span: Span) -> list[Link]:
        return self._source.list_links(span)

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        """Answer from memory if all that is asked for is kept. Otherwise ask the source."""
        if self._covers(span) and all(link.key in self._keys for link in links):
            return self._kept.read(links, span)
        return self._source.read(links, span)

    def _covers(self, span: Span) -> bool:
        """Say whether the kept span has all of this one. A start at its end asks for no tests of that kind."""
        kept = self._span
        has_throughput = span.throughput_start >= min(kept.throughput_start, span.end)
        has_other_tests = span.start >= min(kept.start, span.end)
        return has_throughput and has_other_tests and span.end <= kept.end

    @cached_property
    def _kept(self) -> Mesh:
        return self._source.read(self._links, self._span)
