"""Measures loss from traceroutes, for a host that no other test goes to.

Each traceroute to such a host counts as a probe of one packet, which either arrives or is lost.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..records.series import folded
from .mesh import CHANNELS, LOSS, METRICS, PACKETS, ROUTE, Link, Mesh, Samples, Source, Span
from .paths import fell_short


def with_probes(source: Source, links: Sequence[Link]) -> Source:
    """Return a source that adds loss to the links whose destination has only traceroutes.

    A mesh in memory is returned as it is, since it got its probes when it was read. In an archive, a link without a
    `test` has only traceroutes.
    """
    traced_hosts = {folded(link.dest) for link in links if not link.test}
    tested_hosts = {folded(link.dest) for link in links if link.test}
    only_traced_hosts = traced_hosts - tested_hosts
    if not only_traced_hosts or isinstance(source, Mesh):
        return source
    return _SourceWithProbes(source, frozenset(only_traced_hosts))


class _SourceWithProbes(NamedTuple):
    """Wraps a source, and adds samples of loss to the links that go to some hosts."""

    source: Source
    hosts: frozenset[str]  # folded

    def list_links(self, span: Span) -> list[Link]:
        return self.source.list_links(span)

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        return _with_probes_to(self.hosts, self.source.read(links, span))


def mesh_with_probes(mesh: Mesh) -> Mesh:
    """Add loss to the links of a mesh from files whose destination has only traceroutes."""
    if not any(map(fell_short, mesh.paths.values())):
        return mesh
    sample_counts = np.diff(mesh.offsets).reshape(-1, len(CHANNELS))
    is_tested = sample_counts[:, : len(METRICS)].any(axis=1)
    all_hosts = {folded(link.dest) for link in mesh.links}
    tested_hosts = {folded(mesh.links[number].dest) for number in np.flatnonzero(is_tested).tolist()}
    return _with_probes_to(all_hosts - tested_hosts, mesh)


def _with_probes_to(hosts: Collection[str], mesh: Mesh) -> Mesh:
    """Add the samples of loss of each link to one of these hosts, whose names are folded."""
    probes: list[Samples] = []
    for link_number, link in enumerate(mesh.links):
        if folded(link.dest) in hosts:
            probes += _probe_samples(mesh, link_number)
    if not probes:
        return mesh
    return Mesh.build(mesh.links, Samples.join([mesh.samples(), *probes]), mesh.paths)


def _probe_samples(mesh: Mesh, link_number: int) -> list[Samples]:
    """Return a loss of 0 or 1, and a count of one packet, for each traceroute of a link. If all arrived, nothing."""
    times, path_codes = mesh.series(link_number, ROUTE)
    loss = np.array([fell_short(mesh.paths[int(code)]) for code in path_codes.tolist()], np.float32)
    if not loss.any():
        return []
    first_series = link_number * len(CHANNELS)
    return [
        Samples(series=np.full(len(times), first_series + LOSS), times=times, values=loss),
        Samples(series=np.full(len(times), first_series + PACKETS), times=times, values=np.ones_like(loss)),
    ]
