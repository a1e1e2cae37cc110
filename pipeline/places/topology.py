"""Which links each site and host has. This does not change from tick to tick."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array, kernel, offsets_of
from ..measurements.mesh import Link
from ..measurements.streams import parted_pairs
from ..records.parts import Place
from ..records.series import SeriesKey
from ..records.vocabulary import PlaceKind, Side

# Links share a fault, and no one site, host or hop stands out. This is the place of a segment, of scattered links, of
# the whole mesh, of a change of route and of several silent links.
SHARED = Place(PlaceKind.SHARED)
LONE = Place(PlaceKind.LINK)
ARCHIVE = Place(PlaceKind.ARCHIVE)
NO_LINKS = np.empty(0, np.int64)
# These are the columns of `Topology.sites`.
SOURCE = 0
DESTINATION = 1


@kernel
def _add_marks(offsets: Array, links: Array, is_marked: Array, counts: Array) -> None:
    """Add the marks of each group's links to `counts`, which is groups x columns."""
    for group in range(len(offsets) - 1):
        for entry in range(offsets[group], offsets[group + 1]):
            for column in range(is_marked.shape[1]):
                counts[group, column] += is_marked[links[entry], column]


class LinkGroups(NamedTuple):
    """Groups of link numbers, end to end. Group n is `links[offsets[n] : offsets[n + 1]]`."""

    offsets: Array
    links: Array

    @classmethod
    def of(cls, groups: Sequence[Array]) -> "LinkGroups":
        sizes = np.array([len(group) for group in groups], np.int64)
        return cls(offsets_of(sizes), np.concatenate([NO_LINKS, *groups]))

    def count_marked(self, is_marked: Array) -> Array:
        """Return how many links of each group are marked. `is_marked` has a flag for every link of the mesh."""
        return self.count_marked_by_column(np.ascontiguousarray(is_marked).reshape(-1, 1))[:, 0]

    def count_marked_by_column(self, is_marked: Array) -> Array:
        """Do as `count_marked` for each column of a table of links x columns. Returns groups x columns."""
        counts = np.zeros((len(self.offsets) - 1, is_marked.shape[1]), np.int64)
        _add_marks(self.offsets, self.links, is_marked, counts)
        return counts

    def highest(self, values: Array) -> Array:
        """Return the highest of each group's values. `values` has a row for every link, and no group is empty."""
        return np.asarray(np.maximum.reduceat(values[self.links], self.offsets[:-1]))


class HostSides(NamedTuple):
    """The sending side and the receiving side of each host, whole and over each IP version."""

    places: list[Place]
    groups: LinkGroups
    wholes: Array  # For each place, this is the position of its side as a whole.


def is_among(numbers: Array, chosen: Array | Sequence[int]) -> Array:
    """Mark the numbers of links or sites that are among the chosen ones. It is `np.isin` without its cost per call."""
    counts = np.bincount(chosen, minlength=numbers.max(initial=0) + 1)
    return np.asarray(counts[numbers] > 0)


def joined_ranges(starts: Array, lengths: Array) -> Array:
    """Return the numbers of several ranges in one array. Starts [5, 20] and lengths [2, 3] give [5, 6, 20, 21, 22]."""
    shifts = starts - offsets_of(lengths)[:-1]
    return np.asarray(np.arange(lengths.sum()) + shifts.repeat(lengths))


def _numbered(keys: Iterable[Hashable]) -> Array:
    """Give equal keys the same number, counting from 0 in the order in which they first appear."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _order_of_blame(place: Place) -> tuple[bool, bool, Place]:
    """Of places that explain links equally well the first is blamed: a site before its host, one side before both."""
    return place.kind != PlaceKind.SITE, place.side == Side.BOTH, place


def _links_at_ends(links: Sequence[Link]) -> dict[Place, Array]:
    """Return the numbers of the links from, to, and both from and to each site and host, in the order of blame."""
    outgoing: dict[tuple[PlaceKind, str], list[int]] = defaultdict(list)
    incoming: dict[tuple[PlaceKind, str], list[int]] = defaultdict(list)
    host = PlaceKind.HOST
    site = PlaceKind.SITE
    for number, link in enumerate(links):
        outgoing[host, link.src].append(number)
        incoming[host, link.dest].append(number)
        if link.src_site:
            outgoing[site, link.src_site].append(number)
        if link.dest_site:
            incoming[site, link.dest_site].append(number)

    members = {}
    for kind, name in outgoing.keys() | incoming.keys():
        sent_on = outgoing.get((kind, name), [])
        received_on = incoming.get((kind, name), [])
        if sent_on:
            members[Place(kind, name, Side.FROM)] = np.array(sent_on)
        if received_on:
            members[Place(kind, name, Side.TO)] = np.array(received_on)
        members[Place(kind, name, Side.BOTH)] = np.unique(sent_on + received_on)
    return {place: members[place] for place in sorted(members, key=_order_of_blame)}


class Topology:
    """The links of a mesh, and the places at their ends. A link's number is its position in `links`."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.links = links
        self.numbers = {link.key: number for number, link in enumerate(links)}
        self.versions = np.array([link.ip_version for link in links], np.int64)
        self.site_of = self._sites_by_host()
        # Each link has a row, with a number for the site of its source and one for that of its destination.
        self.sites = _numbered(site for link in links for site in link.ends).reshape(-1, 2)
        # Links between the same two sites share a number: an even one over IPv4, and the next odd one over IPv6.
        self.pair_of = 2 * _numbered(link.ends for link in links) + (self.versions == 6)

        # This has the links of each side of each site and host. Then come those places, and the whole mesh, over each
        # IP version.
        self.links_at_ends = _links_at_ends(links)
        self.links_at_ends |= self._by_ip_version({**self.links_at_ends, SHARED: np.arange(len(links))})
        self.end_groups = LinkGroups.of(list(self.links_at_ends.values()))
        self.is_narrowed = np.array([place.ip_version is not None for place in self.links_at_ends], bool)
        # These positions in `links_at_ends` stand for all of IPv4, and all of IPv6.
        self.whole_versions = [
            number for number, place in enumerate(self.links_at_ends) if place.kind == PlaceKind.SHARED
        ]

    def _sites_by_host(self) -> dict[str, str]:
        site_of = {}
        for link in self.links:
            if link.src_site:
                site_of[link.src] = link.src_site
            if link.dest_site:
                site_of[link.dest] = link.dest_site
        return site_of

    def _by_ip_version(self, places: dict[Place, Array]) -> dict[Place, Array]:
        """Split each place that has links of several IP versions into one place for each version."""
        narrowed = {}
        for place, links in places.items():
            versions = np.unique(self.versions[links]).tolist()
            if len(versions) < 2:
                continue
            for version in versions:
                narrowed[place._replace(ip_version=version)] = links[self.versions[links] == version]
        return narrowed

    @cached_property
    def ipv4_twins(self) -> Array:
        """For each link, the number of the link between the same hosts over IPv4, or -1."""
        twins = [self.numbers.get((src, dest, 4, variant), -1) for src, dest, _, variant in self.numbers]
        return np.array(twins, np.int64)

    @cached_property
    def parted_pairs(self) -> list[list[int]]:
        """The numbers of the TCP links of each pair that is tested with several numbers of streams."""
        return list(parted_pairs(self.links).values())

    @cached_property
    def host_sides(self) -> HostSides:
        """The senders by name, then the receivers. A side with both IP versions is followed by a part for each."""
        places: list[Place] = []
        wholes = []
        for whole in self._whole_host_sides():
            position = len(places)
            for place in (whole, whole._replace(ip_version=4), whole._replace(ip_version=6)):
                if place in self.links_at_ends:
                    places.append(place)
                    wholes.append(position)
        groups = LinkGroups.of([self.links_at_ends[place] for place in places])
        return HostSides(places, groups, np.array(wholes, np.int64))

    def _whole_host_sides(self) -> list[Place]:
        senders = [Place(PlaceKind.HOST, host, Side.FROM) for host in sorted({link.src for link in self.links})]
        receivers = [Place(PlaceKind.HOST, host, Side.TO) for host in sorted({link.dest for link in self.links})]
        return senders + receivers

    def reverse_of(self, link: int) -> int | None:
        """Return the number of the link that runs the other way, if there is one."""
        src, dest, version, variant = self.links[link].key
        return self.numbers.get((dest, src, version, variant))

    def series_of(self, link: int, metric: str) -> SeriesKey:
        return *self.links[link].key, metric

    @cached_property
    def aliases(self) -> dict[Place, list[Place]]:
        """Each distinct side of a site or host, with all the places that have exactly its links.

        For a site with a single host, the site's side is the key, and the list has the site's side and the host's.
        """
        with_same_links: dict[tuple[Side | None, bytes], list[Place]] = defaultdict(list)
        for place, links in self.links_at_ends.items():
            is_one_side = place.is_end and place.side != Side.BOTH
            if is_one_side and not place.ip_version:
                with_same_links[place.side, links.tobytes()].append(place)
        return {places[0]: places for places in with_same_links.values()}

    @cached_property
    def side_groups(self) -> LinkGroups:
        """The links of each key of `aliases`, in that order."""
        return LinkGroups.of([self.links_at_ends[place] for place in self.aliases])

    def owner(self, place: Place) -> str | None:
        """Return whom one calls about a place: a host's site where it has one, and else the place's own name."""
        if place.kind == PlaceKind.HOST:
            return self.site_of.get(place.name or "", place.name)
        return place.name

    def count_site_pairs(self, links: Iterable[int]) -> int:
        """Return between how many pairs of sites these links run, in either direction."""
        return len({frozenset(self.links[link].ends) for link in links})


@lru_cache(maxsize=1)
def topology_of(links: tuple[Link, ...]) -> Topology:
    """Return the topology of these links. One run of ticks mostly has the same links as the run before.

    A link includes its sites, so a new label makes a new topology. Runs and threads share it, and must only read it.
    """
    return Topology(list(links))
