"""The paths that a fault's links took, from the traceroutes between their sites."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from math import ceil

from ...conf.times import HOUR
from ..measurements.mesh import ROUTE, Link, Mesh, Source, Span
from ..measurements.paths import SILENT, hops_of, is_address
from ..records import wording
from ..records.encoding import Json
from ..records.fault import hop_names
from ..records.incident import Incident

TRACED = 3 * HOUR  # Traceroutes are read for so long on each side of a time.
_MOST_PATHS = 10
_MOST_PAIRS_READ = 4 * _MOST_PATHS  # Many pairs of sites are not traced.
_COMMONEST = 5  # So many of a link's paths are considered.

Path = list[str]  # It has the source's site, each hop that answered, and the destination's site.
_TracedPair = tuple[tuple[str, str], int]  # These are the sites at a link's ends, and its IP version.


@dataclass(frozen=True, kw_only=True)
class Paths:
    """The usual paths of some links, and what to mark on them."""

    before: list[Path]
    after: list[Path] | None = None  # Only a change of route has these.
    suspects: list[str] = field(default_factory=list)
    taken: list[str] = field(default_factory=list)  # The links moved onto these hops.
    owners: dict[str, str] = field(default_factory=dict)  # These are by hop.

    def to_json(self) -> Json:
        return dict(vars(self))


def usual_path(mesh: Mesh, number: int, start: int, end: int, marked: Collection[str] = ()) -> list[str]:
    """Return the hops of a link's commonest path in a period, among those that show most of the marked hops."""
    _, codes = mesh.series(number, ROUTE, start, end)
    paths = []
    for code, _ in Counter(codes.tolist()).most_common(_COMMONEST):
        paths.append([hop.name for hop in hops_of(mesh.paths[int(code)]) if hop.name != SILENT])
    return max(paths, key=lambda path: len(set(path).intersection(marked)), default=[])


def _from_end_to_end(link: Link, hops: Sequence[str]) -> Path:
    source, destination = link.ends
    return [source, *hops, destination]


def _tracers(pairs: Collection[_TracedPair], mesh_links: Sequence[Link]) -> list[Link]:
    """Return the links between these sites. Traceroutes often run between other hosts than a fault's tests do."""
    return [link for link in mesh_links if link.site_pair in pairs]


def _pairs_to_trace(incident: Incident, links: Sequence[Link]) -> set[_TracedPair]:
    """Return an even sample of the links' pairs of sites. A blamed hop says the IP version, as labels may be wrong."""
    blamed_versions = {6 if ":" in hop else 4 for hop in incident.suspect_hops if is_address(hop)}
    pairs = {(link.ends, version) for link in links for version in blamed_versions or [link.ip_version]}
    step = max(len(pairs) // _MOST_PAIRS_READ, 1)
    return set(sorted(pairs)[::step])


def paths_around(
    incident: Incident, links: Sequence[Link], mesh_links: Sequence[Link], source: Source, now: int
) -> Paths | None:
    """Return the paths of an incident's `links` just before and after its start, or None if they were not traced."""
    onset = incident.start
    start = onset - TRACED
    end = min(onset + TRACED, max(incident.end, onset + 1), now)
    tracers = _tracers(_pairs_to_trace(incident, links), mesh_links)
    mesh = source.read(tracers, Span(start=start, throughput_start=end, end=end))
    left = hop_names(incident.hops_left)
    taken = hop_names(incident.hops_taken)

    before_by_sites = {}
    after_by_sites = {}
    for number, link in enumerate(tracers):
        if hops_before := usual_path(mesh, number, start, onset, marked=left or incident.suspect_hops):
            hops_after = usual_path(mesh, number, onset, end, marked=taken) or hops_before
            before_by_sites[link.ends] = _from_end_to_end(link, hops_before)
            after_by_sites[link.ends] = _from_end_to_end(link, hops_after)
    if not before_by_sites:
        return None
    step = ceil(len(before_by_sites) / _MOST_PATHS)
    return Paths(
        before=list(before_by_sites.values())[::step],
        after=list(after_by_sites.values())[::step] if left else None,
        suspects=[*incident.suspects, *incident.suspect_hops],
        taken=sorted(taken),
        owners={owner.hop: wording.owner(owner) for owner in incident.hop_owners},
    )


def present_paths(links: Sequence[Link], mesh_links: Sequence[Link], source: Source, now: int) -> Paths:
    """Return the paths between the sites of the first of the `links`, in the hours before a time."""
    pairs = {link.site_pair for link in links[:_MOST_PATHS]}
    tracers = _tracers(pairs, mesh_links)
    mesh = source.read(tracers, Span(start=now - TRACED, throughput_start=now, end=now))
    path_by_sites = {}
    for number, link in enumerate(tracers):
        if hops := usual_path(mesh, number, now - TRACED, now):
            path_by_sites[link.ends] = _from_end_to_end(link, hops)
    return Paths(before=list(path_by_sites.values()))
