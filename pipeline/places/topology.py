"""Which links each site, host, hop and AS has."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...models.compiled import Array, offsets_of
from ...models.scan import Membership
from ..evidence.readings import Readings
from ..evidence.routes import Reroute, Routes
from ..measurements.mesh import METRICS, Link
from ..records.findings import Place

EVERYWHERE = Place("shared")


class Topology:
    """What does not change from tick to tick: the links, and the places at their ends."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.links, self.numbers = links, {link.key: number for number, link in enumerate(links)}
        self.site_of: dict[str, str] = {}
        members: dict[Place, dict[int, None]] = defaultdict(dict)
        pairs: dict[tuple[str, str, int], int] = {}
        for number, link in enumerate(links):
            for side, host, site in (("from", link.src, link.src_site), ("to", link.dest, link.dest_site)):
                self.site_of |= {host: site} if site else {}
                for kind, name in (("site", site), ("host", host))[not site :]:
                    members[Place(kind, name, side)][number] = members[Place(kind, name, "both")][number] = None
        self.pair_of = np.array([pairs.setdefault((*link.ends, link.ip_version), len(pairs)) for link in links], int)
        # Of places that explain equally well, the first is blamed: a site before its host, one side before both.
        ordered = sorted(members, key=lambda place: (place.kind != "site", place.side == "both", place))
        self.ends = {place: np.array(list(members[place])) for place in ordered}
        sides = (len(own) for place, own in self.ends.items() if place.kind == "host" and place.side != "both")
        self.widest_side = max(sides, default=1)  # the most links from, or to, one host

    def site(self, place: Place) -> str | None:
        """Whom one calls about a site or host."""
        return self.site_of.get(place.name or "", place.name) if place.kind == "host" else place.name

    @cached_property
    def between(self) -> dict[frozenset[str], list[int]]:
        """The links between two sites, in either direction."""
        found = defaultdict(list)
        for number, link in enumerate(self.links):
            found[frozenset(link.ends)].append(number)
        return found

    @cached_property
    def end_links(self) -> Array:
        return np.concatenate([np.empty(0, np.int64), *self.ends.values()])


class Places:
    """The mesh at one tick: what its links read, and every place that they cross."""

    def __init__(self, topology: Topology, readings: Readings, routes: Routes) -> None:
        self.topology, self.series, self.moves, self.routes = topology, readings.series, readings.moves, routes

    def measuring(self, numbers: Array, metric: str, since: int) -> Array:
        """Those of the links that have measured the metric since about then."""
        series = self.series[numbers, METRICS.index(metric)]
        return np.asarray(numbers[series["last_seen"] >= since - series["cadence"].astype(np.int64)])

    @cached_property
    def tracer(self) -> Array:
        """For each link, the one whose traceroutes give its hops: itself, or one between the same sites; or -1."""
        traced, pair_of = np.unique(self.routes.crossings["link"]), self.topology.pair_of
        of_pair = np.full(len(pair_of), -1)
        of_pair[pair_of[traced[::-1]]] = traced[::-1]
        tracer = of_pair[pair_of]
        tracer[traced] = traced
        return np.asarray(tracer)

    @cached_property
    def _reroutes(self) -> dict[int, Reroute]:
        return {each.link: each for each in self.routes.reroutes}

    def reroute_of(self, link: int) -> Reroute | None:
        return self._reroutes.get(int(self.tracer[link])) if self._reroutes else None

    @cached_property
    def crossings(self) -> Array:
        """Those of every link, borrowed from its tracer."""
        own = self.routes.crossings
        low, high = (np.searchsorted(own["link"], self.tracer, side) for side in ("left", "right"))
        borrowed = own[np.repeat(low - offsets_of(high - low)[:-1], high - low) + np.arange((high - low).sum())]
        borrowed["link"] = np.repeat(np.arange(len(low)), high - low)
        return np.asarray(borrowed)

    def _through(self, field: str) -> tuple[Array, Array, Array, Array]:
        """The distinct hops or AS numbers and their sizes; then the links of each, with their surest share."""
        known = self.crossings[self.crossings["asn"] > 0] if field == "asn" else self.crossings
        known = known[np.lexsort((-known["share"], known["link"], known[field]))]
        known = known[np.append(True, (np.diff(known[field]) != 0) | (np.diff(known["link"]) != 0))[: len(known)]]
        return *np.unique(known[field], return_counts=True), known["link"], known["share"]

    @cached_property
    def _listing(self) -> tuple[list[Place], Membership]:
        ends, count = self.topology.ends, len(self.topology.links)
        (hops, *of_hops), (asns, *of_asns) = self._through("hop"), self._through("asn")
        places = [*ends, *(Place("hop", self.routes.names[hop]) for hop in hops.tolist())]
        places += [*(Place("as", f"AS{asn}") for asn in asns.tolist()), EVERYWHERE]
        of_ends = [len(each) for each in ends.values()], self.topology.end_links, np.ones(len(self.topology.end_links))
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
    def _numbers(self) -> dict[Place, int]:
        return {place: number for number, place in enumerate(self.all)}

    def links_of(self, place: Place) -> Array:
        if place in self.topology.ends:
            return self.topology.ends[place]
        if place not in self._numbers:
            return np.empty(0, np.int64)
        offsets, number = self.membership.offsets, self._numbers[place]
        return self.membership.links[offsets[number] : offsets[number + 1]]

    def hops_in(self, place: Place, links: Array) -> list[str]:
        """The hops of an AS that the links cross, the most crossed first."""
        crossings = self.crossings[np.isin(self.crossings["link"], links)]
        hops, counts = np.unique(crossings["hop"][crossings["asn"] == int((place.name or "")[2:])], return_counts=True)
        return [self.routes.names[hop] for hop in hops[np.argsort(-counts, kind="stable")].tolist()]
