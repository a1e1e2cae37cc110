"""Which hops each link crosses at a tick.

Traceroutes run between fewer hosts than the other tests. A link therefore borrows the hops of a traced link between
the same two sites, which is called its tracer.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ...models.places.routes import SILENT
from ..evidence.traceroutes import Reroute, Routes
from ..measurements.paths import is_private
from ..records.parts import Place
from ..records.vocabulary import PlaceKind
from .topology import Topology, joined_ranges

NO_TRACER = -1
# A router's code has its hop's number in the lower 32 bits. Where two routers have one private address, the upper
# bits hold one more than the number of a neighbouring hop.
_NEIGHBOUR_SHIFT = 32
_HOP_MASK = 0xFFFFFFFF


class CrossedPlaces(NamedTuple):
    """Some hops or ASes, with their links end to end."""

    places: list[Place]
    sizes: Array  # Each place has so many links.
    links: Array
    shares: Array  # This share of the link's traceroutes crosses the place.


@lru_cache(maxsize=1)
def _are_private(names: tuple[str, ...]) -> Array:
    return np.array([is_private(name) for name in names], bool)


def _group_by_code(codes: Array, crossings: Array) -> tuple[list[int], Array, Array]:
    """Group crossings by a code for the place that each one crosses.

    Returns the distinct codes, how many links each has, and those links' crossings in that order. A link that crosses
    a place more than once keeps the crossing with the highest share.
    """
    order = np.lexsort((-crossings["share"], crossings["link"], codes))
    codes = codes[order]
    crossings = crossings[order]
    is_first = np.ones(len(crossings), bool)
    is_first[1:] = (np.diff(codes) != 0) | (np.diff(crossings["link"]) != 0)
    distinct, sizes = np.unique(codes[is_first], return_counts=True)
    return distinct.tolist(), sizes, crossings[is_first]


class Tracing:
    """The routes of one tick, spread from the traced links to all links."""

    def __init__(self, topology: Topology, routes: Routes, version_is_unknown: Array) -> None:
        """`version_is_unknown` marks the links that are labelled IPv6 but may run over IPv4."""
        self._topology = topology
        self._routes = routes
        self._version_is_unknown = version_is_unknown
        self.has_hops = len(routes.crossings) > 0
        self.reroutes = routes.reroutes
        self._reroute_of = {reroute.link: reroute for reroute in routes.reroutes}

    @cached_property
    def tracers(self) -> Array:
        """For each link, two tracers or `NO_TRACER`.

        The first is the link itself if it is traced, and else the first traced link between the same sites. The second
        is the IPv4 tracer of a link whose IP version is unknown. If only one of the two has changed its route for good,
        the other is dropped.
        """
        pair_of = self._topology.pair_of
        traced = np.unique(self._routes.crossings["link"])
        if not len(traced):
            return np.full((len(pair_of), 2), NO_TRACER)
        tracer_of_pair = np.full(2 * len(pair_of), NO_TRACER)
        tracer_of_pair[pair_of[traced[::-1]]] = traced[::-1]  # In reverse, the first link of a pair is written last.

        own_version = tracer_of_pair[pair_of]
        own_version[traced] = traced
        ipv4_pair = pair_of - pair_of % 2
        over_ipv4 = np.where(self._version_is_unknown, tracer_of_pair[ipv4_pair], NO_TRACER)
        tracers = np.stack([own_version, over_ipv4], axis=1)

        has_moved = np.isin(tracers, [reroute.link for reroute in self._reroute_of.values() if reroute.lasts])
        other_has_moved = has_moved[:, ::-1]
        tracers[other_has_moved & ~has_moved] = NO_TRACER
        return tracers

    def reroutes_of(self, link: int) -> list[Reroute]:
        """Return the latest change of route of each of the link's tracers that has one."""
        if not self._reroute_of:
            return []
        return [self._reroute_of[tracer] for tracer in self.tracers[link].tolist() if tracer in self._reroute_of]

    @cached_property
    def _crossings(self) -> Array:
        """The crossings of every link, copied from its tracers."""
        traced = self._routes.crossings
        tracers = self.tracers.ravel()
        first_rows = np.searchsorted(traced["link"], tracers, "left")
        counts = np.searchsorted(traced["link"], tracers, "right") - first_rows
        # Each tracer's rows are copied to the place where those of the tracers before it end.
        rows = joined_ranges(first_rows, counts)
        crossings = traced[rows]
        crossings["link"] = np.repeat(np.arange(len(tracers)) // 2, counts)
        return np.asarray(crossings)

    def _router_codes(self) -> Array:
        """Return the code of the router behind each crossing.

        Different networks use the same private addresses. The crossings of such an address are one router only as far
        as they are chained by common neighbours, that is by the hops just before and after it.
        """
        codes = self._crossings["hop"].astype(np.int64)
        private = np.flatnonzero(_are_private(tuple(self._routes.names))[codes])
        if not len(private):
            return codes
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        hops = codes[private]
        previous = self._crossings["previous"][private].astype(np.int64)
        following = self._crossings["next"][private].astype(np.int64)
        neighbours = np.stack(
            [np.where(previous == SILENT, following, previous), np.where(following == SILENT, previous, following)]
        )
        # A node is a hop with one neighbour. Each crossing joins the nodes of its two neighbours.
        nodes, edges = np.unique(hops | (neighbours + 1) << _NEIGHBOUR_SHIFT, return_inverse=True)
        graph = coo_array((np.ones(len(private)), tuple(edges)), shape=(len(nodes), len(nodes)))
        _, router_of_node = connected_components(graph, directed=False)

        _, first_node = np.unique(router_of_node, return_index=True)
        code_of_router = nodes[first_node]
        routers_with_address = np.bincount(code_of_router & _HOP_MASK)
        router_of_crossing = router_of_node[edges[0]]
        codes[private] = np.where(routers_with_address[hops] > 1, code_of_router[router_of_crossing], hops)
        return codes

    def _router(self, code: int) -> Place:
        names = self._routes.names
        neighbour = code >> _NEIGHBOUR_SHIFT
        return Place(PlaceKind.HOP, names[code & _HOP_MASK], near=names[neighbour - 1] if neighbour else None)

    def routers(self) -> CrossedPlaces:
        """Return every router, with the links that cross it."""
        codes, sizes, crossings = _group_by_code(self._router_codes(), self._crossings)
        return CrossedPlaces([self._router(code) for code in codes], sizes, crossings["link"], crossings["share"])

    def autonomous_systems(self) -> CrossedPlaces:
        """Return every AS, with the links that cross it."""
        with_asn = self._crossings[self._crossings["asn"] > 0]
        asns, sizes, crossings = _group_by_code(with_asn["asn"], with_asn)
        places = [Place(PlaceKind.AS, f"AS{asn}") for asn in asns]
        return CrossedPlaces(places, sizes, crossings["link"], crossings["share"])

    @cached_property
    def traced_through(self) -> dict[str, int]:
        """For the name of each hop, how many traced links cross it."""
        hops, counts = np.unique(self._routes.crossings["hop"], return_counts=True)
        return {self._routes.names[hop]: count for hop, count in zip(hops.tolist(), counts.tolist(), strict=True)}

    def hops_in(self, autonomous_system: Place, links: Array) -> list[str]:
        """Return the hops of an AS that these links cross, the most crossed first."""
        asn = int((autonomous_system.name or "").removeprefix("AS"))
        crossings = self._crossings[np.isin(self._crossings["link"], links)]
        hops, counts = np.unique(crossings["hop"][crossings["asn"] == asn], return_counts=True)
        return [self._routes.names[hop] for hop in hops[np.argsort(-counts, kind="stable")].tolist()]
