"""For a host that has no other tests, each traceroute to it is a probe of one packet: it arrives or is lost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .mesh import CHANNELS, LOSS, PACKETS, ROUTE, Link, Mesh, Samples, Source, Span
from .paths import fell_short


class _WithProbes(NamedTuple):
    source: Source
    hosts: frozenset[str]

    def list_links(self, span: Span) -> list[Link]:
        return self.source.list_links(span)

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        mesh, parts = self.source.read(links, span), []
        for number in (n for n, link in enumerate(links) if link.key[1] in self.hosts):
            times, codes = mesh.series(number, ROUTE)
            lost = np.array([fell_short(mesh.paths[int(code)]) for code in codes.tolist()], np.float32)
            for channel, values in ((LOSS, lost), (PACKETS, np.ones_like(lost))) if lost.any() else ():
                parts.append(Samples(np.full(len(times), number * len(CHANNELS) + channel), times, values))
        return Mesh.build(links, Samples.join([mesh.samples(), *parts]), mesh.paths) if parts else mesh


def with_probes(source: Source, links: Sequence[Link]) -> Source:
    """Only an archive says whether a traceroute arrived, and there a link with no `test` has only traceroutes."""
    hosts = {link.key[1] for link in links if not link.test} - {link.key[1] for link in links if link.test}
    return _WithProbes(source, frozenset(hosts)) if hosts and not isinstance(source, Mesh) else source
