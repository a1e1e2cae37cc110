"""Which links each site, host, hop and AS has."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...models.compiled import Array, offsets_of
from ...models.places.routes import SILENT
from ...models.places.scan import Membership
from ..evidence.traceroutes import Reroute, Routes
from ..measurements.mesh import METRICS, THROUGHPUT, Link
from ..measurements.paths import is_private
from ..records.findings import Place

SEGMENT, LONE, ARCHIVE = Place("shared"), Place("link"), Place("archive")
NO_LINKS = np.empty(0, np.int64)


def _numbered(keys: Sequence[object]) -> Array:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


class Topology:
    """What does not change from tick to tick: the links, and the places at their ends."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.links, self.numbers = links, {link.key: number for number, link in enumerate(links)}
        self.site_of: dict[str, str] = {}
        members: dict[tuple[str, str, str], dict[int, None]] = defaultdict(dict)
        for number, link in enumerate(links):
            for side, host, site in (("from", link.src, link.src_site), ("to", link.dest, link.dest_site)):
                self.site_of |= {host: site} if site else {}
                for kind, name in (("site", site or ""), ("host", host))[not site :]:
                    members[kind, name, side][number] = members[kind, name, "both"][number] = None
        self.versions = np.array([link.ip_version for link in links], np.int64)
        self.sites = _numbered([end for link in links for end in link.ends]).reshape(-1, 2)  # of each link's two ends
        self.pair_of = 2 * _numbered([link.ends for link in links]) + (self.versions == 6)  # of sites, by IP version
        # Of places that explain equally well, the first is blamed: a site before its host, one side before both.
        ordered = sorted(members, key=lambda place: (place[0] != "site", place[2] == "both", place))
        self.ends = {Place(*place): np.array(list(members[place])) for place in ordered}
        for place, own in [*self.ends.items(), (SEGMENT, np.arange(len(links)))]:
            if len(versions := np.unique(self.versions[own]).tolist()) > 1:
                self.ends |= {place._replace(ip_version=each): own[self.versions[own] == each] for each in versions}
        self.narrowed = np.array([each.ip_version is not None for each in self.ends], bool)
        self.whole_versions = [number for number, each in enumerate(self.ends) if each.kind == "shared"]
        self.end_offsets = offsets_of(np.array([*map(len, self.ends.values())], np.int64))
        self.end_links = np.concatenate([NO_LINKS, *self.ends.values()])

    @cached_property
    def ipv4_twins(self) -> Array:
        """Each link's number over IPv4, or -1."""
        return np.array([self.numbers.get((src, dest, 4, test), -1) for src, dest, _, test in self.numbers], np.int64)

    @cached_property
    def same_links(self) -> dict[Place, list[Place]]:
        """One side of each site and host, with those that have the very same links: itself, and a site's only host."""
        alike: dict[tuple[str | None, bytes], list[Place]] = defaultdict(list)
        for place, own in self.ends.items():
            if place.is_end and place.side != "both" and not place.ip_version:
                alike[place.side, own.tobytes()].append(place)
        return {each[0]: each for each in alike.values()}

    @cached_property
    def sides(self) -> tuple[list[Place], Array, Array]:
        """Those places, with their links end to end and where each one's begin."""
        own = [self.ends[place] for place in self.same_links]
        return (
            [*self.same_links],
            np.concatenate([NO_LINKS, *own]),
            offsets_of(np.array([*map(len, own)], np.int64))[:-1],
        )

    def owner(self, place: Place) -> str | None:
        """Whom one calls about a place."""
        return self.site_of.get(place.name or "", place.name) if place.kind == "host" else place.name


@lru_cache(maxsize=1)
def _private(names: tuple[str, ...]) -> Array:
    return np.array([*map(is_private, names)], bool)


class Places:
    """The mesh at one tick: what its links read, and every place that they cross."""

    def __init__(self, topology: Topology, series: Array, routes: Routes) -> None:
        self.topology, self.series, self.routes = topology, series, routes
        self.live: Array = series["samples"].max(axis=1) > 0  # links that begin later must change nothing now

    def measuring(self, numbers: Array, metric: str, since: int) -> Array:
        """Those of the links that have measured the metric since about then."""
        series = self.series[numbers, METRICS.index(metric)]
        return np.asarray(numbers[series["last_seen"] >= since - series["cadence"].astype(np.int64)])

    @cached_property
    def widest_side(self) -> int:
        """The most links from, or to, one host."""
        topology = self.topology
        sizes = np.diff(offsets_of(self.live[topology.end_links])[topology.end_offsets]).tolist()
        sides = (size for x, size in zip(topology.ends, sizes, strict=True) if x.kind == "host" and x.side != "both")
        return max([1, *sides])

    @cached_property
    def ip_version_unknown(self) -> Array:
        """Marks the latency links whose IP version is unknown, though they are labelled IPv6.

        OSG's newer ingest gives that label to all tests between dual-stack hosts. An IPv4 twin shows that it is meant.
        """
        latency, twin = self.series["samples"][:, :THROUGHPUT].max(axis=1) > 0, self.topology.ipv4_twins
        return np.asarray((self.topology.versions == 6) & latency & ~((twin >= 0) & latency[twin]))

    @cached_property
    def _reroutes(self) -> dict[int, Reroute]:
        return {each.link: each for each in self.routes.reroutes}

    @cached_property
    def tracers(self) -> Array:
        """For each link, those whose traceroutes give its hops, or -1: itself or one between the same sites; and for
        an unsure link one of IPv4 too. Where only one of the two has changed its route, that one stands alone."""
        traced, pair_of = np.unique(self.routes.crossings["link"]), self.topology.pair_of
        if not len(traced):
            return np.full((len(pair_of), 2), -1)
        of_pair = np.full(2 * len(pair_of), -1)
        of_pair[pair_of[traced[::-1]]] = traced[::-1]
        tracers = np.stack([of_pair[pair_of], np.where(self.ip_version_unknown, of_pair[pair_of & ~1], -1)], axis=1)
        tracers[traced, 0] = traced
        moved = np.isin(tracers, [link for link, each in self._reroutes.items() if each.lasts])
        tracers[~moved & moved[:, ::-1]] = -1
        return tracers

    def reroutes_of(self, link: int) -> list[Reroute]:
        return [self._reroutes[x] for x in self.tracers[link].tolist() if x in self._reroutes] if self._reroutes else []

    @cached_property
    def crossings(self) -> Array:
        """Those of every link, borrowed from its tracers."""
        own = self.routes.crossings
        low, high = (np.searchsorted(own["link"], self.tracers.ravel(), side) for side in ("left", "right"))
        borrowed = own[np.repeat(low - offsets_of(high - low)[:-1], high - low) + np.arange((high - low).sum())]
        borrowed["link"] = np.repeat(np.arange(len(low)) // 2, high - low)
        return np.asarray(borrowed)

    def _routers(self) -> Array:
        """For each crossing, its hop's number, and in the upper half that of a neighbour where namesakes need one.

        A private address is one router only as far as its crossings are chained by common neighbours.
        """
        hops = self.crossings["hop"].astype(np.int64)
        if not len(rows := np.flatnonzero(_private(tuple(self.routes.names))[hops])):
            return hops
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        one, other = (self.crossings[side][rows].astype(np.int64) for side in ("previous", "next"))
        around = np.stack([np.where(one == SILENT, other, one), np.where(other == SILENT, one, other)])
        pairs, ends = np.unique(hops[rows] | (around + 1) << 32, return_inverse=True)
        count, router = connected_components(coo_array((np.ones(len(rows)), tuple(ends)), (len(pairs),) * 2), False)
        first = pairs[np.unique(router, return_index=True)[1]] if count else pairs
        has_namesake = np.bincount(first & 0xFFFFFFFF)[hops[rows]] > 1
        hops[rows] = np.where(has_namesake, first[router[ends[0]]], hops[rows])
        return hops

    def _through(self, numbers: Array, known: Array) -> tuple[list[int], Array, Array, Array]:
        """The distinct numbers and their sizes; then the links of each, with their surest share."""
        order = np.lexsort((-known["share"], known["link"], numbers))
        numbers, known = numbers[order], known[order]
        first = np.append(True, (np.diff(numbers) != 0) | (np.diff(known["link"]) != 0))[: len(known)]
        distinct, sizes = np.unique(numbers[first], return_counts=True)
        return distinct.tolist(), sizes, known["link"][first], known["share"][first]

    @cached_property
    def _listing(self) -> tuple[list[Place], Membership]:
        topology, names, count = self.topology, self.routes.names, len(self.topology.links)
        owned = self.crossings[self.crossings["asn"] > 0]
        (hops, *of_hops), (asns, *of_asns) = (
            self._through(self._routers(), self.crossings),
            self._through(owned["asn"], owned),
        )
        places = [*topology.ends]
        places += [Place("hop", names[x & 0xFFFFFFFF], near=names[(x >> 32) - 1] if x >> 32 else None) for x in hops]
        places += [*(Place("as", f"AS{asn}") for asn in asns), SEGMENT]
        of_ends = np.diff(topology.end_offsets), topology.end_links, np.ones(len(topology.end_links))
        parts: list[Any] = [of_ends, of_hops, of_asns, ([count], np.arange(count), np.ones(count))]
        sizes, links, shares = (np.concatenate([part[column] for part in parts]) for column in range(3))
        return places, Membership(offsets_of(sizes.astype(np.int64)), links.astype(np.int64), shares)

    @property
    def all(self) -> list[Place]:
        """The whole mesh comes last."""
        return self._listing[0]

    @property
    def membership(self) -> Membership:
        return self._listing[1]

    @cached_property
    def narrowed(self) -> Array:
        """Marks the places that are narrowed to one IP version."""
        return np.pad(self.topology.narrowed, (0, len(self.all) - len(self.topology.ends)))

    @cached_property
    def tried(self) -> Array:
        """How many live links each place has. One that is narrowed to an IP version is no further place."""
        sizes = np.diff(offsets_of(self.live[self.membership.links])[self.membership.offsets])
        return np.asarray(sizes[~self.narrowed])

    @cached_property
    def number_of(self) -> dict[Place, int]:
        return {place: number for number, place in enumerate(self.all)}

    def links_of(self, place: Place) -> Array:
        if place.is_end or place.kind in ("shared", "archive"):
            everything = np.arange(len(self.live))
            links = self.topology.ends.get(Place(*place[:3]), NO_LINKS) if place.is_end else everything
            return links[self.topology.versions[links] == place.ip_version] if place.ip_version else links
        if (number := self.number_of.get(place)) is None:
            return NO_LINKS
        return self.membership.links[self.membership.offsets[number] : self.membership.offsets[number + 1]]

    def between(self, links: Array) -> Array:
        """All links from the source sites of these to their destination sites."""
        sites = self.topology.sites
        return np.flatnonzero(np.isin(sites[:, 0], sites[links, 0]) & np.isin(sites[:, 1], sites[links, 1]))

    @cached_property
    def pairs_through(self) -> dict[str, int]:
        """How many traced links cross each hop."""
        hops, counts = np.unique(self.routes.crossings["hop"], return_counts=True)
        return {self.routes.names[hop]: count for hop, count in zip(hops.tolist(), counts.tolist(), strict=True)}

    def hops_in(self, place: Place, links: Array) -> list[str]:
        """The hops of an AS that the links cross, the most crossed first."""
        crossings = self.crossings[np.isin(self.crossings["link"], links)]
        hops, counts = np.unique(crossings["hop"][crossings["asn"] == int((place.name or "")[2:])], return_counts=True)
        return [self.routes.names[hop] for hop in hops[np.argsort(-counts, kind="stable")].tolist()]
