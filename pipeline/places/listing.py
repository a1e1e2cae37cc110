"""Every place that can be blamed at one tick, with its links and what they read."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from ...models.compiled import Array, offsets_of
from ...models.places.scan import Membership
from ..evidence.traceroutes import Routes
from ..measurements.mesh import METRICS, THROUGHPUT
from ..records.parts import Place
from ..records.vocabulary import Metric, PlaceKind, Side
from .topology import DESTINATION, NO_LINKS, SHARED, SOURCE, LinkGroups, Topology, is_among
from .tracing import CrossedPlaces, Tracing


def _wholly_crossed(places: list[Place], groups: LinkGroups) -> CrossedPlaces:
    """Describe places that their links always cross, as they do their own ends."""
    return CrossedPlaces(places, np.diff(groups.offsets), groups.links, np.ones(len(groups.links)))


def _has_samples(series: Array, metrics: Sequence[Metric]) -> Array:
    """Mark the links that have a sample of any of these metrics in their history."""
    has_samples = np.zeros(len(series), bool)
    for metric in metrics:
        has_samples |= series["samples"][:, METRICS.index(metric)] > 0
    return has_samples


def _listing_of(topology: Topology, on_the_way: list[CrossedPlaces]) -> tuple[list[Place], Membership]:
    """List the ends of the links, then the places on their way, and last the whole mesh."""
    every_link = np.arange(len(topology.links))
    parts = [
        _wholly_crossed(list(topology.links_at_ends), topology.end_groups),
        *on_the_way,
        _wholly_crossed([SHARED], LinkGroups.of([every_link])),
    ]
    places = []
    for part in parts:
        places += part.places
    sizes = np.concatenate([part.sizes for part in parts]).astype(np.int64)
    links = np.concatenate([part.links for part in parts]).astype(np.int64)
    shares = np.concatenate([part.shares for part in parts])
    return places, Membership(offsets_of(sizes), links, shares)


@lru_cache(maxsize=1)
def _listing_without_hops(topology: Topology) -> tuple[list[Place], Membership]:
    """List the places of a mesh without traceroutes, which are the same at every tick."""
    return _listing_of(topology, on_the_way=[])


class Places:
    """The mesh at one tick. A place's number is its position in `all`."""

    def __init__(self, topology: Topology, series: Array, routes: Routes) -> None:
        """`series` has a `readings.SERIES` for each link and metric."""
        self.topology = topology
        self.series = series
        # A link is live if it has a sample in its history. Links that begin later must change nothing now.
        self.is_live: Array = _has_samples(series, METRICS)
        self.version_is_unknown = self._labelled_ipv6_without_twin()
        self.tracing = Tracing(topology, routes, self.version_is_unknown)

    def _labelled_ipv6_without_twin(self) -> Array:
        """Mark the latency links whose IP version is unknown, though they are labelled IPv6.

        OSG's newer ingest gives that label to all tests between dual-stack hosts. Only latency tests over IPv4 between
        the same hosts show that the label is meant.
        """
        tests_latency = _has_samples(self.series, METRICS[:THROUGHPUT])
        twin = self.topology.ipv4_twins
        twin_tests_latency = (twin >= 0) & tests_latency[twin]
        return np.asarray((self.topology.versions == 6) & tests_latency & ~twin_tests_latency)

    def readings_of(self, metric: Metric) -> Array:
        """Return what each link reads on one metric."""
        return self.series[:, METRICS.index(metric)]

    def measuring(self, links: Array, metric: Metric, since: int) -> Array:
        """Return those of the links that have measured the metric since then, or within one cadence before."""
        readings = self.series[links, METRICS.index(metric)]
        return np.asarray(links[readings["last_seen"] >= since - readings["cadence"].astype(np.int64)])

    @cached_property
    def widest_side(self) -> int:
        """The most live links from, or to, one host. It is at least 1."""
        sizes = self.topology.end_groups.count_marked(self.is_live).tolist()
        widest = 1
        for place, size in zip(self.topology.links_at_ends, sizes, strict=True):
            if size > widest and place.kind == PlaceKind.HOST and place.side != Side.BOTH:
                widest = size
        return widest

    @cached_property
    def _listing(self) -> tuple[list[Place], Membership]:
        """The places and their links: first the ends, then routers, then ASes, and last the whole mesh."""
        if not self.tracing.has_hops:
            return _listing_without_hops(self.topology)
        return _listing_of(self.topology, [self.tracing.routers(), self.tracing.autonomous_systems()])

    @property
    def all(self) -> list[Place]:
        """Every place. Those of `topology.links_at_ends` come first, and the whole mesh comes last."""
        places, _ = self._listing
        return places

    @property
    def membership(self) -> Membership:
        """The links of each place, as the scan reads them."""
        _, membership = self._listing
        return membership

    @cached_property
    def number_of(self) -> dict[Place, int]:
        return {place: number for number, place in enumerate(self.all)}

    @cached_property
    def is_narrowed(self) -> Array:
        """For each place, whether it is narrowed to one IP version."""
        is_narrowed = np.zeros(len(self.all), bool)
        is_narrowed[: len(self.topology.links_at_ends)] = self.topology.is_narrowed
        return is_narrowed

    @cached_property
    def live_sizes(self) -> Array:
        """How many live links each place has. Places that are narrowed to one IP version are left out."""
        groups = LinkGroups(self.membership.offsets, self.membership.links)
        return np.asarray(groups.count_marked(self.is_live)[~self.is_narrowed])

    def links_of(self, place: Place) -> Array:
        """Return the numbers of a place's links. A shared place and the archive have all links of their IP version."""
        if place.is_end:
            links = self.topology.links_at_ends.get(Place(place.kind, place.name, place.side), NO_LINKS)
        elif place.kind in (PlaceKind.SHARED, PlaceKind.ARCHIVE):
            links = np.arange(len(self.is_live))
        else:
            return self._links_through(place)
        if place.ip_version:
            return np.asarray(links[self.topology.versions[links] == place.ip_version])
        return links

    def _links_through(self, place: Place) -> Array:
        """Return the links that cross a hop or an AS. One that no traceroute shows any more has none."""
        number = self.number_of.get(place)
        if number is None:
            return NO_LINKS
        offsets = self.membership.offsets
        return self.membership.links[offsets[number] : offsets[number + 1]]

    def between(self, links: Array) -> Array:
        """Return all links that run from a source site of these links to a destination site of them."""
        sources = self.topology.sites[:, SOURCE]
        destinations = self.topology.sites[:, DESTINATION]
        return np.flatnonzero(is_among(sources, sources[links]) & is_among(destinations, destinations[links]))
